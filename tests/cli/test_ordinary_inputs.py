"""One AN4 speaker's recordings with the faults of ordinary ones, against the clean ones."""

import json
import re
from types import SimpleNamespace

import kaldialign
import numpy as np
import pytest
import soundfile
from praatio import textgrid

from adapt.cli.workspace import build_passes
from adapt.data import An4, Librispeech
from adapt.misfits import misfits
from benchmarks.runs import config_of
from benchmarks.transcript_check import checker, half_wrong
from tests.commands import run_command
from tests.data.test_corpora import lay_out
from tests.recordings import RATE, encode, hiss, voice


@pytest.fixture(scope="module")
def speaker(shared):
    utterances = [
        u for u in An4(shared / "data" / "an4", url="", sha256="").test if u.speaker == "fcaw"
    ]
    return SimpleNamespace(
        audio=[u.load()[0].numpy() for u in utterances],
        texts=[" ".join(u.words) for u in utterances],
    )


@pytest.fixture
def folder(speaker, tmp_path):
    def write(name, change=lambda samples: samples, texts=speaker.texts):
        (place := tmp_path / name).mkdir()
        for number, (samples, text) in enumerate(zip(speaker.audio, texts, strict=False)):
            soundfile.write(place / f"u{number:02}.wav", change(samples), RATE)
            (place / f"u{number:02}.txt").write_text(text)
        return place

    return write


@pytest.fixture
def kaldi_model(kaldi):
    return kaldi.folder / "model"


@pytest.fixture
def sphinx_model(sphinx):
    return sphinx.folder


@pytest.fixture(params=["kaldi_model", "sphinx_model"])
def gmm(request):
    return request.getfixturevalue(request.param)


def run(command, source, speech, *overrides):
    out = speech.with_name(f"{speech.name}-{command}")
    done = run_command(command, f"source={source}", f"speech={speech}", f"out={out}", *overrides)
    return SimpleNamespace(folder=out, **vars(done))


def report(done):
    assert done.status is None, done.status
    return json.loads((done.folder / "adapted.json").read_text())


def word_times(done):
    assert done.status is None, done.status
    return [line.split()[2:] for line in (done.folder / "words.ctm").read_text().splitlines()]


def gated(samples):
    return np.pad(samples, RATE)


def test_speech_on_the_second_channel_gives_the_model_of_the_clean_speech(gmm, folder):
    clean = run("enroll", gmm, folder("clean"))
    stereo = run("enroll", gmm, folder("stereo", lambda x: np.stack([hiss(len(x) / RATE), x], 1)))
    assert report(stereo)["gain"] == pytest.approx(report(clean)["gain"])
    assert "u00.wav: the first channel holds no speech, so channel 1 is used" in stereo.err
    assert "Left out" not in clean.err + stereo.err


@pytest.mark.parametrize("model", ["kaldi_model", "sphinx_model", "whisper_tiny", "wav2vec2"])
def test_nothing_is_written_from_the_wrong_words_or_from_noise(request, model, speaker, folder):
    source, texts = request.getfixturevalue(model), speaker.texts[1:5]
    done = run("enroll", source, folder("shifted", texts=texts))
    assert "4 of the 4 transcripts do not fit their audio" in done.status
    assert all(f"u0{n}: its transcript does not fit" in done.err for n in range(4))
    assert not done.folder.exists()
    done = run("enroll", source, folder("noise", lambda x: hiss(len(x) / RATE, 0.05), texts))
    assert "no speech was found" in done.status
    assert not done.folder.exists()


def test_one_wrong_transcript_is_named_and_changes_nothing(gmm, speaker, folder):
    right = speaker.texts[:8]
    done = run("enroll", gmm, folder("mixed", texts=[*right, speaker.texts[0]]))
    assert done.err.count("does not fit") == done.err.count("u08: its transcript does not fit") == 1
    without = run("enroll", gmm, folder("right", texts=right))
    # The wrong one's frames still count in the speaker's mean.
    assert report(done)["gain"] == pytest.approx(report(without)["gain"], rel=0.05)
    assert report(done)["frames"] == pytest.approx(report(without)["frames"], rel=0.02)


@pytest.mark.parametrize(
    ("model", "readers", "most_words", "least_named"),
    [("sphinx_model", 3, 30, 7), ("whisper_tiny", 1, 14, 2), ("wav2vec2", 1, 14, 2)],
)
def test_transcripts_that_are_half_wrong_are_named(
    request, model, readers, most_words, least_named, shared, tmp_path
):
    """Most of three in each reader's ten, and no true one. The sentences are short, so hard."""
    dev, caught = Librispeech(shared / "data" / "librispeech", test="dev").test, 0
    with build_passes(config_of(), tmp_path) as passes:
        fits, scale = checker(str(request.getfixturevalue(model)), dev[:1], passes)
        for reader in ("1630", "116", "1255")[:readers]:
            utterances = [
                u for u in dev if u.speaker == reader and 8 <= len(u.words) <= most_words
            ][:10]
            given = [
                half_wrong(utterances, n) if n in (1, 4, 7) else u for n, u in enumerate(utterances)
            ]
            named = misfits(fits(given), scale)
            assert set(named) <= {1, 4, 7}
            caught += len(named)
    assert caught >= least_named


def test_typed_legacy_and_timed_transcripts_give_the_clean_alignment(kaldi_model, speaker, folder):
    clean = folder("clean", texts=speaker.texts[:1])
    expected, wav = word_times(run("align", kaldi_model, clean)), (clean / "u00.wav").read_bytes()
    assert " ".join(word for *_, word in expected) == "RUBOUT G M E F THREE NINE"
    grid = (run("align", kaldi_model, clean, "textgrids=true").folder / "u00.TextGrid").read_text()
    cue = f"00:00:00{{0}}000 --> 00:00:04{{0}}000\n{speaker.texts[0]}\n"
    for name, content in {
        "typed.txt": "\u2018Rubout\u2019 \u2013 G M (E) F three-nine.",
        "legacy.txt": b"\x93Rubout\x94 G M E F three nine\r\n",
        "subtitles.srt": "1\n" + cue.format(","),
        "captions.vtt": "WEBVTT\n\n" + cue.format("."),
    }.items():
        laid_out = lay_out(clean.with_name(name[:-4]), {f"{name[:-4]}.wav": wav, name: content})
        done = run("align", kaldi_model, laid_out)
        assert word_times(done) == expected, name
        assert ("is not Unicode" in done.err) == (name == "legacy.txt")
    again = lay_out(clean.with_name("grid"), {"a.wav": wav, "a.TextGrid": grid})
    assert [x[2] for x in word_times(run("align", kaldi_model, again))] == [x[2] for x in expected]


def test_a_textgrid_is_timed_from_the_start_of_its_recording(kaldi_model, speaker, tmp_path):
    cue = f"1\n00:00:02,000 --> 00:00:06,000\n{speaker.texts[0]}\n"
    audio = encode(np.concatenate([hiss(2), speaker.audio[0]]), "ipod", "alac")
    speech = lay_out(tmp_path / "speech", {"talk.m4a": audio, "talk.srt": cue})
    done = run("align", kaldi_model, speech, "textgrids=true")
    grid = textgrid.openTextgrid(str(done.folder / "talk.TextGrid"), includeEmptyIntervals=False)
    assert (grid.tierNames, grid.maxTimestamp) == (("words", "phones"), 6)
    for entry, (start, length, word) in zip(grid.getTier("words"), word_times(done), strict=True):
        expected = 2 + float(start), 2 + float(start) + float(length)
        assert (entry.start, entry.end, entry.label) == pytest.approx((*expected, word))


def test_zeros_at_the_ends_move_no_word(gmm, folder):
    clean = word_times(run("align", gmm, folder("clean")))
    padded = word_times(run("align", gmm, folder("gated", gated)))
    shifts = np.array([float(a[0]) - float(b[0]) for a, b in zip(padded, clean, strict=True)])
    assert np.mean(abs(shifts - 1) < 0.035) > 0.95


def test_zeros_at_the_ends_cost_kaldis_model_no_words(kaldi_model, speaker, folder):
    def errors(speech):
        files = sorted(run("transcribe", kaldi_model, speech).folder.glob("*.txt"))
        pairs = zip(speaker.texts, files, strict=True)
        return sum(
            kaldialign.edit_distance(text.split(), file.read_text().split())["total"]
            for text, file in pairs
        )

    assert errors(folder("gated", gated)) <= errors(folder("clean")) + 2


def test_check_notes_clipping_low_level_dead_channels_and_no_speech(tmp_path):
    speech = voice(2) + hiss(2)
    for name, samples in {
        "sound": speech,
        "clipped": (9 * speech).clip(-1, 1),
        "faint": speech / 60,
        "half": np.stack([speech, 0 * speech], 1),
        "room": hiss(2, 0.05),
    }.items():
        soundfile.write(tmp_path / f"{name}.wav", samples, RATE)
    done = run_command("check", f"speech={tmp_path}")
    for note in (
        "clipping: clipped\n",
        "a very low level, under -40 dB: faint\n",
        "channel 1 is dead, or holds only noise: half\n",
        "no speech: room\n",
        "5 recordings name no speaker, and are counted as one person's",
    ):
        assert note in done.out
    assert re.search(r"\b5\W+1\W+0\.\d{3}", done.out)  # utterances, speakers and hours
