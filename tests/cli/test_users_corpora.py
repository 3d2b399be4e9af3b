"""One corpus in several forms gives one result, and `adapt check` finds what is wrong with one."""

import json
import os
import re
import subprocess
import sys

import kaldiio
import numpy as np
import pytest
import soundfile

from adapt.data import Demo
from adapt.features import Mfcc
from tests.commands import run_command
from tests.data.test_corpora import audio, lay_out


@pytest.fixture
def recognise(small_run, tmp_path):
    def run(*overrides):
        done = run_command("train", *small_run, "model=mono", f"out={tmp_path}", *overrides)
        assert done.status is None, done.status
        results = json.loads((tmp_path / "results.json").read_text())
        return (tmp_path / "hyp.txt").read_text(), results["errors"], results["words"]

    return run


def test_features_alone_and_another_letter_case_give_the_same_result(
    small_run, recognise, tmp_path
):
    utterances, folder = small_run.utterances, tmp_path / "own"
    text = "".join(f"{u.id} {' '.join(u.words).capitalize()}.\r\n" for u in reversed(utterances))
    speakers = "".join(f"{u.id}\t{u.speaker} \n\n" for u in utterances)
    lay_out(folder, {"text": text.encode("utf-16"), "utt2spk": speakers})
    features = {u.id: Mfcc()(u.load()[0][None])[0][0].numpy() for u in utterances}
    kaldiio.save_ark(str(folder / "feats.ark"), features, scp=str(folder / "feats.scp"))
    splits = f"data.train={folder}", f"data.test={folder}"
    assert recognise(*splits) == recognise()
    for setting, message in {
        "features.extractor.cepstra=10": "has 13 values a frame, not 10",
        "noise.channel=telephone": "need audio",
    }.items():
        assert message in run_command("train", *small_run, "model=mono", *splits, setting).status


def test_mixed_rates_are_noticed_and_empty_transcripts_are_silence(small_run, tmp_path):
    for number, u in enumerate(small_run.utterances[:16]):
        rate, (samples, _) = (16000, 8000)[number % 2], u.load()
        soundfile.write(tmp_path / f"{u.id}.flac", samples[:: 16000 // rate], rate)
        (tmp_path / f"{u.id}.txt").write_text(" ".join(u.words))
    lay_out(tmp_path, {"quiet.wav": audio(), "quiet.lab": ""})
    places = f"data.train={tmp_path}", f"data.test={tmp_path}", f"out={tmp_path / 'out'}"
    done = run_command("train", *small_run, "model=mono", *places)
    assert "Audio at 8000 Hz was resampled" in done.err
    assert "trained as silence: quiet" in done.err
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert (results["failed"], results["speakers"]["quiet"]["words"]) == ({}, 0)


def test_check_counts_a_sound_corpus():
    done, test = run_command("check"), Demo().test
    assert (done.status, done.out.splitlines()[-1]) == (None, "No problems.")
    hours = sum(soundfile.info(u.recording.source).duration for u in test) / 3600
    counts = (
        len(test),
        len({u.speaker for u in test}),
        f"{hours:.3f}",
        sum(len(u.words) for u in test),
        0,
    )
    assert re.search(r"\W+".join(["test", *map(str, counts)]), done.out)


def test_check_lists_every_problem_at_once(tmp_path):
    files = {
        "lexicon.txt": "GO G OW\nSTOP\nNO 2.5 N OW\n",
        "train/wav.scp": "a a.wav\na a.wav\nb gone.wav\nc sox c |\nd nan.wav\ne a.wav\nf a.wav",
        "train/text": b"a go [bold]ZEBRA\nb caf\xe9\ne" + b" GO" * 50 + b"\n",
        "train/utt2spk": "a s\nb s\nc s\nd s\ne s t\n",
        "a.wav": audio(),
    }
    soundfile.write(lay_out(tmp_path, files) / "nan.wav", np.full(900, np.nan), 8000, "FLOAT")
    done = run_command("check", "data=kaldi", f"data.root={tmp_path}")
    assert re.fullmatch(r"error: \d+ problems", done.status)
    for expected in (
        "lexicon.txt, line 2: STOP has no phones",
        "lexicon.txt, line 3: the probability of NO",
        "wav.scp, line 2: a already stands on line 1",
        "wav.scp, line 4: this is a shell command",
        "wav.scp, line 7: f has no speaker",
        "café (1x, as in b)",  # Its file is in a code page, and is read.
        "utt2spk, line 5: expected an utterance and its speaker",
        "gone.wav: no such file",
        "nan.wav holds samples that are NaN",
        "e: 1.00 s are too short for its transcript",
        "[bold]ZEBRA (1x, as in a)",
        "digital silence: a, e, f",
        "test is neither a split",
    ):
        assert expected in done.out


def test_accents_in_either_form_under_a_c_locale(tmp_path):
    files = {
        "cafe\u0301.wav": audio(),
        "wav.scp": "é café.wav\n",
        "text": "e\u0301 Cafe\u0301 thé\n",
        "lexicon.txt": "CAFÉ k a f e\n",
    }
    settings = f"speech={lay_out(tmp_path, files)}", f"data.lexicon={tmp_path / 'lexicon.txt'}"
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    script = "from adapt.cli.commands import check; check()"
    shown = subprocess.check_output(
        [sys.executable, "-c", script, *settings], env=os.environ | locale
    )
    assert rb"words not in the lexicon: th\xe9 (1x, as in \xe9)" + b"\n" in shown
    assert shown.endswith(b"No problems.\n")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("data.allow_commands=no", "allow_commands must be true or false, not 'no'"),
        ("features.cmvn.variance=off", "variance must be true or false"),
        ("model.sat.iterations=2.5", "iterations must be a whole number"),
        ("features.extractor.mel_bins=1000000000", "mel_bins may be at most"),
        ("seed=lucky", "seed must be a whole number"),
        ("decode.word_penalty=none", "word_penalty must be a number"),
    ],
)
def test_a_setting_of_the_wrong_kind_is_refused(tmp_path, override, message):
    assert message in run_command("train", f"run={tmp_path}", override).status
