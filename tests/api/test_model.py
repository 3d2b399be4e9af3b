"""The verbs of a model, and that none of them changes what it shares."""

import copy
import json
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import soundfile
import torch
import transformers
from safetensors.torch import load_file
from torch.testing import assert_close

import adapt
from adapt import AdaptError
from tests.api.toy_speakers import enrolled, heard, speech, weights
from tests.commands import PROJECT
from tests.networks import noise_of, write_whisper

pytestmark = pytest.mark.usefixtures("_no_verdict")


def test_threads_with_their_own_profiles_get_what_they_get_alone(model):
    one, other = enrolled(model, speech(0)), enrolled(model, speech(4))
    profiles = [one, other, None] * 3
    alone = [heard(model, profile) for profile in profiles]
    assert len({tuple(texts) for texts in alone}) == 3
    with ThreadPoolExecutor(4) as pool:
        learning = pool.submit(enrolled, model, speech(0))
        assert list(pool.map(lambda speaker: heard(model, speaker), profiles)) == alone
    assert_close(weights(learning.result()), weights(one))


@pytest.mark.parametrize("layers", ["encoder.", ""])
def test_a_batch_takes_a_profile_and_a_length_for_each_recording(model, layers):
    method = adapt.TuningSettings(layers=layers, epochs=2, learning_rate=0.05, untranscribed=None)
    one = enrolled(model, speech(0), method=method)
    profiles = [one, None, enrolled(model, speech(4), words=["cab"]), one]
    audio = [(noise_of(seconds, n), 16000) for n, seconds in enumerate((1, 3.1, 0.4, 2))]
    options = {"guard": False, "language": "en"}
    together = model.transcribe(audio, profile=profiles, **options)
    alone = [
        model.transcribe(x, profile=y, **options) for x, y in zip(audio, profiles, strict=True)
    ]
    assert [transcript.text for transcript in together] == [transcript.text for transcript in alone]
    with pytest.raises(AdaptError, match="4 recordings came with 1 profiles"):
        model.transcribe(audio, profile=[one])


def test_progress_rises_to_one_and_an_interrupted_enrolment_leaves_the_model_alone(model):
    network, seen, cancel = model._network, [], threading.Event()
    before, words = copy.deepcopy(network.state_dict()), heard(model, None)
    enrolled(model, speech(), progress=seen.append)
    done = [progress.done for progress in seen]
    assert (done[0], done[-1], sorted(done)) == (0, 1, done)
    assert seen[0].seconds_left > 0
    assert {progress.stage for progress in seen} >= {"testing", "learning"}

    def interrupt(now):
        if now.stage == "learning" and now.done > done[-4]:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        enrolled(model, speech(), progress=interrupt)
    with pytest.raises(adapt.Cancelled):
        enrolled(
            model, speech(), progress=lambda now: now.done > 0.3 and cancel.set(), cancel=cancel
        )
    with pytest.raises(adapt.Cancelled):
        heard(model, None, cancel=cancel)
    assert_close(network.state_dict(), before, atol=0, rtol=0)
    assert not any(
        module._forward_hooks or module._forward_pre_hooks for module in network.modules()
    )
    assert (heard(model, None), network.language) == (words, None)


PROGRAM = """
import logging, random, sys, numpy, torch, transformers, adapt
torch.set_num_threads(3)
def state():
    seeds = random.getstate(), numpy.random.get_state()[1].tolist(), torch.get_rng_state().tolist()
    levels = logging.root.level, logging.root.handlers[:], transformers.logging.get_verbosity()
    modes = torch.is_grad_enabled(), transformers.logging.is_progress_bar_enabled()
    return seeds, levels, modes, torch.get_num_threads()
before = state()
for source in sys.argv[1:]:
    model = adapt.load(source)
    profile = model.enroll("speech", verify=False, progress=lambda _: None)
    assert "broken.wav" in profile.notes[0], profile.notes
    for guard in (True, False):
        model.transcribe("speech/0.wav", profile=profile, guard=guard, temperature=0.5)
    profile.save("out/profile")
    model.export("out/model", profile=profile)
assert state() == before, [a == b for a, b in zip(state(), before)]
assert not {"hydra", "omegaconf", "lightning"} & sys.modules.keys()
"""


def test_it_prints_nothing_and_leaves_the_program_and_the_disk_alone(
    toy_whisper, toy_ctc, tmp_path
):
    (tmp_path / "speech").mkdir()
    (tmp_path / "speech/broken.wav").write_text("no audio")
    for number in range(2):
        soundfile.write(tmp_path / f"speech/{number}.wav", noise_of(1, number).numpy(), 16000)
        (tmp_path / f"speech/{number}.txt").write_text("A CAB")
    program = f"import sys; sys.path.insert(0, {str(PROJECT)!r})\n{PROGRAM}"
    command = [sys.executable, "-c", program, toy_whisper, toy_ctc]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", ""), done.stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "speech"]
    assert sorted(path.name for path in (tmp_path / "out").iterdir()) == ["model", "profile"]


def test_it_works_under_inference_mode(model):
    with torch.inference_mode():
        profile = enrolled(model, speech())
        assert heard(model, profile) != heard(model, None)


def test_an_export_gives_the_profiles_words_and_says_what_is_lost(model, tmp_path):
    profile = enrolled(model, speech())
    for form in ("transformers", "peft"):
        assert model.export(tmp_path / form, profile=profile, format=form) == ()
        assert heard(adapt.load(tmp_path / form), None) == heard(model, profile)
    (note,) = model.export(tmp_path / "peft", profile=profile.with_words(["cab", "dab"]))
    assert "lose its 2 entries" in note
    assert not (tmp_path / "peft/adapter_config.json").exists()
    with pytest.raises(AdaptError, match="format must be one of"):
        model.export(tmp_path / "other", format="onnx")
    with pytest.raises(AdaptError, match="is in use"):
        model.export(tmp_path)


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float16])
def test_frozen_weights_may_be_low_and_a_half_source_is_written_back_so(model, tmp_path, dtype):
    model.export(tmp_path / "source")
    builder = getattr(transformers, model._network.builder)
    builder.from_pretrained(tmp_path / "source", dtype=dtype).save_pretrained(tmp_path / "source")
    low = adapt.load(tmp_path / "source", dtype=dtype)
    assert {weight.dtype for weight in low._network.parameters()} == {dtype}
    profile = enrolled(low, speech())
    assert {weight.dtype for weight in weights(profile).values()} == {torch.float32}
    assert all(heard(low, profile))
    adapt.load(tmp_path / "source", dtype="float32").export(tmp_path / "out", profile=profile)
    written, start = (load_file(tmp_path / x / "model.safetensors") for x in ("out", "source"))
    assert {weight.dtype for weight in written.values()} == {dtype}
    assert any(not weight.equal(start[name]) for name, weight in written.items())


def test_a_transcript_has_timed_words_and_every_format_has_its_text(model):
    found = model.transcribe((noise_of(35), 16000), guard=False)
    assert found.text == str(found) == found.formatted("txt").strip()
    assert "".join(word.text for word in found.words) == "".join(found.text.split())
    assert all(0 <= x.start <= x.end <= 35 and 0 <= x.confidence <= 1 for x in found.words)
    assert [x.start for x in found.words] == sorted(x.start for x in found.words)
    content = json.loads(found.formatted("json"))
    assert (content["text"], content["language"]) == (found.text, found.language)
    assert [adapt.Word(**word) for word in content["words"]] == list(found.words)
    assert found.formatted("srt").count(" --> ") == len(found.segments) == len(content["segments"])


def test_one_bad_recording_costs_no_other_result(model):
    audio = [(noise_of(1), 16000), b"no audio", "missing.wav", (noise_of(1, 1), 16000)]
    results = list(model.transcribe_each(audio, decoding=adapt.Decoding(guard=False)))
    assert [type(result) for result in results] == [
        adapt.Transcript,
        AdaptError,
        AdaptError,
        adapt.Transcript,
    ]
    with pytest.raises(AdaptError, match="recording 2: it is damaged"):
        model.transcribe(audio)


def test_an_export_pins_its_language_and_has_the_files_that_converters_read(whisper, tmp_path):
    profile, features = enrolled(whisper, speech(), language="zh"), torch.randn(1, 80, 3000)
    for pins in (True, False):
        whisper.export(tmp_path, profile=profile, pin_language=pins)
        model = transformers.WhisperForConditionalGeneration.from_pretrained(tmp_path)
        assert getattr(model.generation_config, "language", None) == ("zh" if pins else None)
        if pins:
            assert model.generate(features).equal(model.generate(features, language="zh"))
            assert not model.generate(features).equal(model.generate(features, language="de"))
    tokenizer = transformers.AutoTokenizer.from_pretrained(tmp_path)
    files = (json.loads((tmp_path / f"{x}.json").read_text()) for x in ("vocab", "added_tokens"))
    assert dict.__or__(*files) == tokenizer.get_vocab()


def test_a_generation_configs_language_is_the_default(tmp_path):
    path = write_whisper(tmp_path) / "generation_config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"language": "chinese"}))
    assert adapt.load(tmp_path).transcribe((noise_of(1), 16000), guard=False).language == "zh"


@pytest.mark.parametrize(
    ("options", "message"),
    [({"device": "toaster"}, "cannot use the device"), ({"dtype": "int4"}, "dtype must be one of")],
)
def test_mistakes_in_loading_are_named(toy_ctc, options, message):
    with pytest.raises(AdaptError, match=message):
        adapt.load(toy_ctc, **options)


def test_an_export_names_only_alignment_heads_that_the_model_has(toy_whisper, tmp_path):
    distilled = shutil.copytree(toy_whisper, tmp_path / "distilled")
    settings = json.loads((path := distilled / "generation_config.json").read_text())
    path.write_text(json.dumps(settings | {"alignment_heads": [[25, 6], [0, 0]]}))
    adapt.load(distilled).export(tmp_path / "out", format="ct2")
    layers = json.loads((distilled / "config.json").read_text())["decoder_layers"]
    heads = json.loads((tmp_path / "out/config.json").read_text())["alignment_heads"]
    assert {layer for layer, _ in heads} == set(range(layers // 2, layers))
