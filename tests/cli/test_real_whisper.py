"""Whisper tiny, enrolled on a child of speechocean762 whose transcripts are in capitals."""

import json
import shutil
from itertools import pairwise
from types import SimpleNamespace

import pytest
import soundfile
import torch
from safetensors.torch import load_file
from torch.nn.functional import pad
from torch.testing import assert_close

import adapt
from adapt.data import Speechocean
from adapt.neural.core.network import GREEDY
from adapt.neural.source import NetworkSource
from adapt.settings import Decoding
from benchmarks.networks import runtimes, still_whisper
from benchmarks.networks.exports import segments_in
from benchmarks.networks.minutes import without_verdict
from benchmarks.networks.speech import audio_of, errors_of, texts_of
from tests.commands import run_command

# The long recording, the silences and the other runtimes show the model on whole windows.
QUICKLY = Decoding(guard=False, beams=1)


@pytest.fixture(scope="module")
def child(shared, whisper_tiny, tmp_path_factory):
    """The first ten utterances are one long recording with one transcript."""
    folder, dev = (
        tmp_path_factory.mktemp("child"),
        Speechocean(shared / "data/speechocean762", url="").dev,
    )
    utterances = [utterance for utterance in dev if utterance.speaker == "0111"]
    soundfile.write(folder / "diary.wav", torch.cat(audio_of(utterances[:10])).numpy(), 16000)
    (folder / "diary.txt").write_text("\n".join(texts_of(utterances[:10])))
    places = f"source={whisper_tiny}", f"speech={folder / 'diary.wav'}", f"out={folder / 'me'}"
    done = run_command("enroll", *places, "format=profile")
    assert done.status is None, done.status
    assert (
        run_command(
            "export", places[0], f"profile={folder / 'me'}", f"out={folder / 'model'}"
        ).status
        is None
    )
    stock, adapted = (
        NetworkSource(str(x)).load("en", copies=1) for x in (whisper_tiny, folder / "model")
    )
    return SimpleNamespace(
        model=folder / "model",
        profile=folder / "me",
        done=done,
        utterances=utterances,
        stock=stock,
        adapted=adapted,
    )


def test_it_errs_less_on_other_speech_and_shows_its_evidence(child):
    audio, texts = audio_of(child.utterances[10:]), texts_of(child.utterances[10:])
    before, after = (
        errors_of(texts, [guess.text for guess in network.transcribe(audio, GREEDY)]).errors
        for network in (child.stock, child.adapted)
    )
    assert after < before  # Fifty words allow no closer bound, but their likelihood does.
    with torch.no_grad():
        before, after = (
            sum(
                float(network.text_costs(samples, [f"{text.capitalize()}."]))
                for samples, text in zip(audio, texts, strict=True)
            )
            for network in (child.stock, child.adapted)
        )
    assert after < 0.9 * before
    report = json.loads((child.model / "adapted.json").read_text())
    assert (report["detected_language"], report["proof"]["evidence"]) == ("en", "held back")
    assert (
        "{errors_before} errors before and {errors_after} after".format(**report["proof"])
        in child.done.out
    )


def test_it_still_writes_as_whisper_does(child):
    stock, adapted = (
        still_whisper.style(network, [""], QUICKLY) for network in (child.stock, child.adapted)
    )
    assert adapted["share of capitals"] < 1.5 * stock["share of capitals"]
    for habit in ("capitals inside", "ends in a mark", "question marks"):
        assert adapted[habit] >= stock[habit] - 2 > 0, habit
    assert adapted["errors"].errors <= stock["errors"].errors + 5


def test_it_still_times_a_long_recording_keeps_quiet_and_knows_spanish(child):
    stock, adapted = (
        still_whisper.long_recording(x, ["", "+m3"]) for x in (child.stock, child.adapted)
    )
    assert adapted["seconds"] > 75
    assert adapted["errors"].errors <= stock["errors"].errors + 0.05 * stock["errors"].words
    assert adapted["ending in a pause"] >= 0.8 * stock["ending in a pause"] > 5
    stock, adapted = map(still_whisper.silence, (child.stock, child.adapted))
    assert adapted["words"] <= stock["words"] + 3
    stock, adapted = (
        still_whisper.spanish(network, [""], QUICKLY) for network in (child.stock, child.adapted)
    )
    assert adapted["errors"].errors <= stock["errors"].errors + 0.1 * stock["errors"].words


def test_the_pipeline_and_faster_whisper_load_it_and_write_our_words(child, tmp_path):
    """Given the same features and search. A hundred words cannot compare two searches' WERs."""
    audio = still_whisper.spoken(still_whisper.ENGLISH[:6], "en-us")
    for name, samples in enumerate(audio):
        soundfile.write(tmp_path / f"{name:02}.wav", samples.numpy(), 16000, "FLOAT")
    places = f"source={child.model}", f"speech={tmp_path}", f"out={tmp_path / 'words'}"
    assert run_command("transcribe", *places, "fast=false", "beams=1").status is None
    ours = [path.read_text().strip() for path in sorted(tmp_path.glob("words/*.txt"))]
    # faster-whisper would pad the features with zeros, where the others pad the samples.
    whole_windows = [pad(samples, (0, 30 * 16000 - len(samples))) for samples in audio]
    for theirs in (
        runtimes.transformers_pipeline(child.model, 1)(audio),
        runtimes.faster_whisper(child.model, tmp_path / "converted", "float32", 1)(whole_windows),
    ):
        differing = [pair for pair in zip(ours, theirs, strict=True) if pair[0] != pair[1]]
        assert len(differing) <= 1  # Rounding may break a tie the other way.
    assert sum(map(str.__ne__, ours, _words(child.stock, audio))) > 1


def _words(network, audio):
    return [
        guess.text for guess in network.transcribe(audio, Decoding(fast=False, guard=True, beams=1))
    ]


def test_its_profile_is_small_and_says_that_it_holds_speech(child):
    assert sum(path.stat().st_size for path in child.profile.rglob("*")) < 1.5e6
    assert "keep_speech=false leaves them out" in child.done.err


@pytest.fixture(scope="module")
def by_heart(child, tiny):
    """A profile whose gain on these utterances is too large for chance."""
    later = child.utterances[10:]
    speech = [((x, 16000), text) for x, text in zip(audio_of(later), texts_of(later), strict=True)]
    method = adapt.TuningSettings(epochs=6, learning_rate=0.003, strength=1.0, tolerance=0.0)
    with without_verdict():
        return tiny.enroll(speech, language="en", method=method, verify=False)


@pytest.mark.parametrize("form", ["ct2", "ggml"])
def test_the_gain_and_the_timestamps_survive_in_other_runtimes_at_8_bits(
    child, tiny, by_heart, form, tmp_path
):
    pause, texts = torch.zeros(16000), " ".join(texts_of(child.utterances[10:]))
    whole = torch.cat([part for x in audio_of(child.utterances[10:]) for part in (x, pause)])
    errors = []
    for profile in (None, by_heart):
        tiny.export(tmp_path, profile=profile, format=form, quantize="int8")
        segments = segments_in(tmp_path, form, whole)
        errors.append(errors_of([texts], [" ".join(segment.text for segment in segments)]).errors)
    assert errors[1] < 0.6 * errors[0]
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) < 50e6
    assert len(segments) >= 3
    assert all(a.start < a.end <= b.start + 0.01 for a, b in pairwise(segments))
    assert segments[-1].end == pytest.approx(len(whole) / 16000 - 1, abs=2)


def test_harm_is_said_and_the_start_is_kept(child, whisper_tiny, tmp_path):
    (speech := tmp_path / "speech").mkdir()
    for utterance in child.utterances[:4]:
        shutil.copy(utterance.recording.source, speech / f"{utterance.id}.opus")
        (speech / f"{utterance.id}.txt").write_text(" ".join(utterance.words))
    places = f"source={whisper_tiny}", f"speech={speech}", f"out={tmp_path / 'out'}"
    assert (
        "did harm, so the model is kept"
        in run_command("enroll", *places, "adapt.learning_rate=0.3", "adapt.epochs=2").out
    )
    written, start = (
        load_file(x / "model.safetensors")
        for x in (tmp_path / "out", NetworkSource(whisper_tiny).place)
    )
    assert_close(written, start, atol=0, rtol=0)
    assert not NetworkSource(
        str(tmp_path / "out")
    ).is_adapted  # so it is decoded as the stock model is
    assert NetworkSource(str(child.model)).is_adapted
