"""`stored` is a run in format 1, of a corpus of tones. Later releases must find it and use it."""

import shutil
import wave
from pathlib import Path

import numpy as np

from tests.commands import run_command

SETTINGS = [
    "data=kaldi",
    "data.test=train",
    "model.states=20",
    "model.gaussians=30",
    "model.mono.gaussians=30",
    "model.lda_mllt.dimension=6",
    "adapt=eigenvoice_nmf",
    "adapt.second.eigenvoices.size=2",
    "adapt.second.nmf.size=2",
]
PERIODS = {"LOW": 64, "HIGH": 12}


def write_corpus(root):
    """Integer arithmetic gives the same bytes, and so the same stage names, on every machine."""
    (root / "train").mkdir(parents=True)
    (root / "lexicon.txt").write_text("LOW l\nHIGH h\n")
    said = {f"u{n:02}": [list(PERIODS)[n >> bit & 1] for bit in range(4)] for n in range(16)}
    time, pause = np.arange(3200), np.zeros(2400, np.int64)
    for n, (name, words) in enumerate(said.items()):
        tones = [time % (period := PERIODS[word] + n % 3) * 8000 // period - 4000 for word in words]
        samples = np.concatenate([pause, *(part for tone in tones for part in (tone, pause))])
        samples += (np.arange(len(samples), dtype=np.int64) + 977 * n) ** 3 % 1000003 % 401 - 200
        with wave.open(str(root / f"{name}.wav"), "wb") as file:
            file.setparams((1, 2, 16000, 0, "NONE", ""))
            file.writeframes(samples.astype("<i2").tobytes())
    for file, lines in {
        "wav.scp": (f"{name} {name}.wav" for name in said),
        "utt2spk": (f"{name} s{n % 3}" for n, name in enumerate(said)),
        "text": (" ".join([name, *words]) for name, words in said.items()),
    }.items():
        (root / "train" / file).write_text("".join(f"{line}\n" for line in lines))


def test_a_stored_run_is_found_and_recognises_its_corpus(tmp_path):
    write_corpus(root := tmp_path / "corpus")
    stored = shutil.copytree(Path(__file__).with_name("stored"), tmp_path / "stages")
    places = f"data.root={root}", f"run={tmp_path}", f"out={tmp_path}"
    names = [path.name for path in stored.iterdir()]
    done = run_command("evaluate", *SETTINGS, *places)
    assert done.status is None
    assert "defaults of an earlier release" in done.err
    assert all(name in done.err for name in names if not name.startswith("sat"))
    assert (tmp_path / "hyp.txt").read_text() == (root / "train" / "text").read_text()
