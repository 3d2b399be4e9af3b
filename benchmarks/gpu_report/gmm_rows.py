"""A GMM-HMM's training, and each paper's method from its fitting to its words, against the CPU."""

import json
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from benchmarks.gpu_report.bench import Bench, share_of_others
from benchmarks.gpu_report.findings import Finding, agreement, speed

_FEW_WARPS = "warps=[1.0]"
_NOISE = "noise.babble=3", "noise.snr=12"
_ONE_UTTERANCE = "enroll=cross", "enroll.utterances=1"
# Short trainings, in the conditions in which each method has something to do.
_METHODS = {
    "basis_cmllr": ["adapt.size=200"],
    "nmf": ["adapt.training_steps=20"],
    "mvn_structured": ["adapt.refinements=10", "adapt.retraining=1", *_NOISE],
    "reconstruct": ["adapt.estimator.steps=20", "adapt.estimator.tuning_steps=4", *_NOISE],
    "rdlt_ivector_joint": [
        *("adapt.regions=8", "adapt.ivectors.size=10", "adapt.ivectors.gaussians=32"),
        *("adapt.training.epochs=1", "adapt.training.beam=7"),
    ],
    "mpe": ["adapt=eigenvoice", "learn=mpe", "learn.epochs=1", "learn.beam=7", *_ONE_UTTERANCE],
}


class Outcome(NamedTuple):
    words: dict[str, str]  # by utterance
    results: dict[str, Any]

    @classmethod
    def read(cls, folder: Path) -> Self:
        lines = (folder / "hyp.txt").read_text(encoding="utf-8").splitlines()
        results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
        return cls({name: words for name, _, words in (x.partition(" ") for x in lines)}, results)

    def share_with_other_words(self, expected: "Outcome") -> float:
        return share_of_others(map(self.words.get, expected.words), expected.words.values())

    def largest_difference_of_a_gain(self, expected: "Outcome") -> float:
        """Of an enrolment's gain in log-likelihood, a frame."""
        ours, theirs = self.results["enrollments"], expected.results["enrollments"]
        differences = (ours[name].get("gain", 0) - x.get("gain", 0) for name, x in theirs.items())
        return max(map(abs, differences), default=0)


def training(bench: Bench) -> Iterator[Finding]:
    """Splitting Gaussians makes much of a rounding, so the two models differ, but are as good."""
    _trained(bench)
    seconds, found = bench.timed(lambda: _run(bench, bench.device, ["adapt=none"]))
    cpu_seconds, expected = bench.timed_once(lambda: _run(bench, "cpu", ["adapt=none"]), "cpu")
    rates = found.results["wer"], expected.results["wer"]
    yield agreement("difference of the word error rates, in points", abs(rates[0] - rates[1]), 3)
    yield speed("from audio to a SAT model's words", seconds, "the CPU", cpu_seconds)
    for stage, stage_seconds in found.results["timings"].items():
        yield speed(
            f"of that, {stage}", stage_seconds, "the CPU", expected.results["timings"][stage]
        )
    heard = _run(bench, bench.device, ["adapt=none"], _trained(bench), without="first_pass-*")
    share = heard.share_with_other_words(Outcome.read(_trained(bench) / "out"))
    yield agreement("utterances with other words, from the CPU's model", share, 0.03)


def method(bench: Bench, name: str) -> Iterator[Finding]:
    """Both start from the model that the CPU trained."""
    settings, start = [f"adapt={name}"] * (name != "mpe") + _METHODS.get(name, []), _trained(bench)
    seconds, found = bench.timed(lambda: _run(bench, bench.device, settings, start))
    cpu_seconds, expected = bench.timed(lambda: _run(bench, "cpu", settings, start), "cpu")
    yield agreement("utterances with other words", found.share_with_other_words(expected), 0.1)
    if any(enrolment.get("gain") for enrolment in expected.results["enrollments"].values()):
        difference = found.largest_difference_of_a_gain(expected)
        yield agreement("largest difference of a speaker's gain, in nats a frame", difference, 0.05)
    rates = (f"{x:.1f}" for x in (found.results["unadapted"]["wer"], found.results["wer"]))
    yield Finding("word error rate", " before, and adapted ".join(rates))
    yield speed("fitting, enrolment and recognition", seconds, "the CPU", cpu_seconds)


def _trained(bench: Bench) -> Path:
    if not (folder := bench.scratch / "gmm").exists():
        _run(bench, "cpu", ["adapt=none"])
        (bench.scratch / "run").rename(folder)
    return folder


def _run(
    bench: Bench,
    device: str,
    settings: Sequence[str],
    start: Path | None = None,
    without: str = "out",
) -> Outcome:
    shutil.rmtree(folder := bench.scratch / "run", ignore_errors=True)
    if start:
        shutil.copytree(start, folder, ignore=shutil.ignore_patterns(without))
    bench.command("train", device, _FEW_WARPS, *settings, f"run={folder}", f"out={folder / 'out'}")
    return Outcome.read(folder / "out")
