"""`adapt enroll` and `adapt transcribe` with tiny random networks."""

import json
import shutil
import signal
import sys
from pathlib import Path

import huggingface_hub
import peft
import pytest
import soundfile
import transformers
from safetensors.torch import load_file
from torch.testing import assert_close

import adapt
from adapt.formats.files import digest_of
from adapt.formats.whole_folders import reserving
from adapt.neural.methods.tuning import Tuning
from adapt.neural.source import NetworkSource
from tests.commands import run_command
from tests.networks import noise_of


@pytest.fixture(autouse=True)
def _recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("speech").mkdir()
    for number in range(4):
        soundfile.write(f"speech/take {number}.wav", noise_of(1, number).numpy(), 16000)
        Path(f"speech/take {number}.txt").write_text("A CAB")


def enroll(source, *overrides, out="out"):
    """To a random network, no transcript fits."""
    places = f"source={source}", "speech=speech", f"out={out}"
    return run_command("enroll", *places, "verify=false", *overrides)


def transcribe(source, *overrides):
    places = f"source={source}", "speech=speech", "out=words"
    return run_command("transcribe", *places, "guard=false", *overrides)


def report(folder="out"):
    return json.loads(Path(folder, "adapted.json").read_text())


@pytest.mark.usefixtures("_no_verdict")
@pytest.mark.parametrize(
    ("toy", "method", "builder"),
    [
        ("toy_whisper", "tune", "WhisperForConditionalGeneration"),
        ("toy_ctc", "tune_ctc", "AutoModelForCTC"),
    ],
)
def test_a_model_and_a_peft_adapter_hold_the_same_weights(request, toy, method, builder):
    source, load = request.getfixturevalue(toy), getattr(transformers, builder).from_pretrained
    before = digest_of(sorted(source.iterdir()))
    done = enroll(source, "adapt.epochs=2")
    assert done.status is None, done.status
    assert "Held back from training, 4 of the clips" in done.out
    assert "too early to tell" in done.out
    assert (report()["method"], report()["seconds"], report()["proof"]["clips"]) == (method, 4, 4)
    adapted = load("out").state_dict()
    assert any(not value.equal(adapted[name]) for name, value in load(source).state_dict().items())

    assert enroll(source, "adapt.epochs=2", "format=peft").status is None
    assert not Path("out/model.safetensors").exists()
    assert_close(
        peft.PeftModel.from_pretrained(load(source), "out").merge_and_unload().state_dict(), adapted
    )
    assert_close(NetworkSource("out").load(None, copies=1).model.state_dict(), adapted)
    assert transcribe("out").status is None
    assert digest_of(sorted(source.iterdir())) == before


@pytest.mark.usefixtures("_no_verdict")
def test_a_prior_gives_its_mean_voice_and_enrolment_starts_from_it(toy_whisper):
    model = "model=whisper", f"model.source={toy_whisper}", "adapt=mean_voice", "test=false"
    assert (
        run_command("train", "data=kaldi", "data.train=speech", *model, "out=prior").status is None
    )
    assert "there is none" in enroll(toy_whisper, "adapt=none").status
    assert enroll(toy_whisper, "adapt=none", "prior=prior", out="voice").status is None
    assert enroll(toy_whisper, "prior=prior").status is None
    prior, voice, enrolled = map(
        load_file,
        ("prior/prior.safetensors", *(f"{x}/model.safetensors" for x in ("voice", "out"))),
    )
    assert_close({name: voice[name] for name in prior}, prior)
    tuned = {name for name in prior if "encoder." in name and prior[name].ndim == 2}
    assert {name for name in prior if not enrolled[name].equal(prior[name])} == tuned
    assert "is not a prior for voice" in enroll("voice", "prior=prior").status
    assert "needs a whole model" in enroll(toy_whisper, "prior=prior", "format=peft").status


def test_without_transcripts_or_with_one_it_says_that_nothing_is_proved(toy_ctc):
    assert "no transcripts to test it against" in enroll(toy_ctc, "enroll.supervised=false").out
    assert "too little to hold any back" in enroll(toy_ctc, "speech='speech/take 0.wav'").out


@pytest.mark.parametrize(("column", "warned"), [("speaker", True), ("room", False)])
def test_speakers_who_are_taken_for_one_are_named(toy_ctc, column, warned):
    rows = f"audio,text,{column}\nspeech/take 0.wav,A CAB,a\nspeech/take 1.wav,A CAB,b\n"
    Path("list.csv").write_text(rows)
    done = enroll(toy_ctc, "speech=list.csv")
    assert (done.status, "taken for one" in done.err) == (None, warned)


def test_a_transcript_that_the_model_cannot_write_is_named(toy_ctc):
    Path("speech/take 1.txt").write_text("Room 101")
    assert "take_1: the model cannot write '101'" in enroll(toy_ctc).err
    assert report()["seconds"] == 3


@pytest.mark.parametrize("toy", ["toy_whisper", "toy_ctc"])
def test_each_recording_gets_each_format_and_a_bad_one_is_named(request, toy):
    Path("speech/broken.wav").write_text("no audio")
    soundfile.write("speech/long.flac", noise_of(35).numpy()[::2], 8000)
    done = transcribe(request.getfixturevalue(toy), "format=[text,json,srt,vtt]")
    assert done.status is None, done.status
    assert "broken.wav" in done.err
    assert len(list(Path("words").glob("[!.]*"))) == 5 * 4
    content = json.loads(Path("words/long.json").read_text())
    assert content["text"] == Path("words/long.txt").read_text().strip()
    assert all(0 <= segment["start"] < segment["end"] <= 35 for segment in content["segments"])
    assert Path("words/long.srt").read_text().count("-->") == len(content["segments"]) > 0


def test_a_second_run_into_one_out_is_refused_and_a_signal_keeps_the_earlier_model(
    toy_ctc, monkeypatch
):
    assert enroll(toy_ctc).status is None
    assert "in place of the earlier one" in enroll(toy_ctc).err
    before, learn = digest_of(sorted(Path("out").iterdir())), Tuning._enroll
    with reserving(Path("out")):
        assert "another run is writing" in enroll(toy_ctc).status
    monkeypatch.setattr(
        Tuning, "_enroll", lambda *x: signal.raise_signal(signal.SIGTERM) or learn(*x)
    )
    stopped = enroll(toy_ctc, "adapt.epochs=1")
    assert (stopped.status, "The enrolment was stopped" in stopped.err) == (143, True)
    assert digest_of(sorted(Path("out").iterdir())) == before


def test_typed_transcripts_are_not_overwritten(toy_ctc):
    Path("speech/take 0.wav").rename("speech/mine.wav")
    Path("speech/mine.txt").write_text("mine")
    assert "is kept: name another out" in transcribe(toy_ctc, "out=speech").status
    assert transcribe(toy_ctc, "out=speech", "format=srt").status is None
    assert Path("speech/mine.txt").read_text() == "mine"


def test_a_folders_code_is_not_run_and_nothing_is_unpickled(toy_ctc):
    folder = shutil.copytree(toy_ctc, Path("model"))
    (folder / "own.py").write_text("open('ran', 'w')\nclass Own: ...")
    config = json.loads((folder / "config.json").read_text())
    config["auto_map"] = dict.fromkeys(("AutoConfig", "AutoModelForCTC"), "own.Own")
    (folder / "config.json").write_text(json.dumps(config))
    assert transcribe(folder).status is None
    (folder / "config.json").write_text(json.dumps(config | {"model_type": "own"}))
    assert "its own code is never run" in enroll(folder).status
    assert not Path("ran").exists()
    (folder / "model.safetensors").rename(folder / "pytorch_model.bin")
    assert "unpickling can run code" in enroll(folder).status


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("model.safetensors", "cut", "cannot load model"),
        ("config.json", "{\n,", "config.json, line 2: it is not JSON"),
        ("config.json", '{"model_type": "bert"}', "is a model of type bert"),
        ("generation_config.json", "{}", "too old to name"),
        ("preprocessor_config.json", None, "cannot load model"),
    ],
)
def test_a_damaged_folder_gets_one_message(toy_whisper, name, content, message):
    path = shutil.copytree(toy_whisper, Path("model")) / name
    path.write_text(content) if content else path.unlink()
    assert message in enroll("model").status
    assert not Path("out").exists()


def test_a_missing_extra_and_too_little_memory_get_one_message(toy_whisper, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "transformers", None)
        assert "needs transformers, of the extra `neural`" in enroll(toy_whisper).status
        assert "of the extra `neural`" in run_command("train", "model=whisper").status
    monkeypatch.setattr("adapt.neural.core.memory.free_bytes", lambda _: 10**8)
    assert "too little memory on cpu: this needs about 0.3 GB" in enroll(toy_whisper).status


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (huggingface_hub.errors.RepositoryNotFoundError, "neither a folder nor a model on the"),
        (huggingface_hub.errors.LocalEntryNotFoundError, "could not be downloaded"),
    ],
)
def test_an_unknown_model_and_no_network_get_one_message(monkeypatch, error, message):
    def refuse(*_, **__):
        raise error.__new__(error)

    monkeypatch.setattr(huggingface_hub.HfApi, "model_info", refuse)
    assert message in enroll("somebody/whisper-tinny").status
    assert "speech/model is not a folder" in enroll("speech/model").status


def test_a_profile_in_out_is_replaced_only_on_request_and_another_model_learns_it(
    toy_ctc, toy_whisper
):
    Path("list.txt").write_text("Zoë\n")
    assert enroll(toy_ctc, "format=profile", "words=list.txt").status is None
    first = adapt.Profile.load("out")
    refusal = enroll(toy_ctc, "format=profile").status
    assert ("give profile=out" in refusal, "replace=true" in refusal) == (True, True)
    assert adapt.Profile.load("out") == first
    again = f"source={toy_whisper}", "profile=out", "out=out", "format=profile", "verify=false"
    assert run_command("enroll", *again).status is None
    both = adapt.Profile.load("out")
    assert (both.base, both.words, both.speaker) == (str(toy_whisper), ("Zoë",), first.speaker)
    assert adapt.load(toy_ctc).accepts(both)
    assert enroll(toy_ctc, "format=profile", "replace=true").status is None
    assert adapt.Profile.load("out").words == ()
