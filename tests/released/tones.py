"""A corpus of tones, a Sphinx model for it, and the commands whose results `stored` holds.

Integer arithmetic gives the same bytes, and so the same stage names, on every machine. All paths
are relative, since a sweep's folders are named by its settings.
"""

import wave
from pathlib import Path

import numpy as np

PERIODS = {"LOW": 64, "HIGH": 12}
DATA = ["data=kaldi", "data.root=corpus", "run=run"]
GMM = [
    *DATA,
    "model.states=20",
    "model.gaussians=30",
    "model.mono.gaussians=30",
    "model.lda_mllt.dimension=6",
    "data.test=few",
    "warps=[1.0]",
]
SPHINX = [*DATA, "model=sphinx", "model.folder=sphinx", "data.test=few", "warps=[1.0]"]
EIGENVOICE = ["adapt=eigenvoice", "adapt.size=2"]
RECONSTRUCT = ["adapt=reconstruct", "adapt.clusters=2", "adapt.detector.gaussians=2"]
IVECTORS = ["adapt.ivectors.size=2", "adapt.ivectors.gaussians=2", "adapt.training.epochs=1"]
# Between them they store every kind of stage.
RUNS = {
    "tied": [*GMM, "model=tied", "model.tied.components=4", "adapt=nmf", "adapt.size=2"],
    "learnt": [*GMM, *EIGENVOICE, "learn=mpe", "learn.epochs=1"],
    "rdlt": [*GMM, "adapt=rdlt_ivector_joint", "adapt.regions=2", "adapt.groups=1", *IVECTORS],
    "noise": [*GMM, *RECONSTRUCT, "adapt.mask=oracle", "noise.babble=2", "noise.snr=30"],
    "mean_voice": [*SPHINX, *EIGENVOICE],
    "alignment": [*SPHINX, *EIGENVOICE, "model.mean_voice=null"],
}
SWEEP = ["-m", *GMM, "adapt=map", "enroll=cross", "enroll.utterances=0,1", "hydra.sweep.dir=sweep"]
# Between them they have the kinds of step that fitting on audio does not make.
EXPORTS = {
    "vtln": [*GMM, "adapt=vtln", "adapt.steps=2", "features.cmvn.scope=sliding"],
    "common_transform": [*GMM, "adapt=common_transform"],
}
ENROLMENT = ["source=sphinx", "speech=corpus/few", "lexicon=corpus/lexicon.txt", *EIGENVOICE]
CTC = [*DATA, "model=ctc", "model.source=ctc", "data.test=few", "enroll=cross"]
_SPACE = ["adapt.training.voice.epochs=1", "adapt.ivectors.gaussians=2", "adapt.ivectors.size=2"]
_REGIONS = "+adapt.terms.rdlt={_target_:adapt.neural.speakers.JointRdlt,size:2,regions:2}"
NETWORK_RUNS = {
    "mean_voice": [*CTC, "adapt=mean_voice", "adapt.epochs=1"],
    "auto": [*CTC, "adapt=auto", *_SPACE, _REGIONS],
}
NETWORK_SWEEP = ["-m", *CTC, "adapt=auto", "model.prior=results/auto", "hydra.sweep.dir=sweep"]
WHISPER = [*DATA, "model=whisper", "model.source=whisper", "data.test=few", "enroll=cross"]
WHISPER_PRIOR = [*WHISPER, "adapt=auto", *_SPACE, "adapt.map.rank=2", "test=false"]
WHISPER_SWEEP = ["-m", *WHISPER, "enroll.utterances=1", "hydra.sweep.dir=sweep"]
ENROLLED = {
    "adapted": ["source=ctc"],
    "adapter": ["source=whisper", "format=peft", "language=de"],
}


def samples_of(number):
    time, pause = np.arange(3200), np.zeros(2400, np.int64)
    periods = [PERIODS[word] + number % 3 for word in words_of(number)]
    tones = [time % period * 8000 // period - 4000 for period in periods]
    samples = np.concatenate([pause, *(part for tone in tones for part in (tone, pause))])
    return samples + (np.arange(len(samples)) + 977 * number) ** 3 % 1000003 % 401 - 200


def words_of(number):
    return [list(PERIODS)[number >> bit & 1] for bit in range(4)]


def write_corpus(root=Path("corpus")):
    root.mkdir()
    (root / "lexicon.txt").write_text("LOW l\nHIGH h\n")
    for number in range(16):
        with wave.open(str(root / f"u{number:02}.wav"), "wb") as file:
            file.setparams((1, 2, 16000, 0, "NONE", ""))
            file.writeframes(samples_of(number).astype("<i2").tobytes())
    (root / "u06.txt").write_text(" ".join(words_of(6)))
    for split, numbers in {"train": range(16), "few": (6, 9)}.items():
        (root / split).mkdir()
        for file, value in {
            "wav.scp": lambda n: f"{root}/u{n:02}.wav",
            "utt2spk": lambda n: f"s{n % 3}",
            "text": lambda n: " ".join(words_of(n)),
        }.items():
            (root / split / file).write_text("".join(f"u{n:02} {value(n)}\n" for n in numbers))
