"""Lightning's training of a mean voice and of a prior, which is in mixed precision on a GPU."""

import json
import shutil
from collections.abc import Iterator
from pathlib import Path

import soundfile
from torch import Tensor

from adapt.formats.checkpoint import PRIOR_FILE, load_checkpoint
from adapt.neural.source import NetworkSource
from benchmarks.gpu_report.bench import Bench, relative_error
from benchmarks.gpu_report.findings import Finding, agreement, speed
from benchmarks.gpu_report.random_whisper import random_whisper
from benchmarks.networks.speech import RATE

_SHORT = {
    "mean_voice": ["adapt.epochs=1", "adapt.step_seconds=8"],
    "everyone": [
        *("adapt.training.voice.epochs=1", "adapt.training.voice.step_seconds=8"),
        *("adapt.ivectors.gaussians=8", "adapt.ivectors.size=4"),
    ],
}
# Adam's first steps take only a gradient's sign, which rounding turns where that is near 0. An
# unrelated change differs by 1.4, and none at all by 1.
_MOST_DIFFERENCE = 0.7


def whisper_of(bench: Bench) -> str:
    return bench.source or str(random_whisper(bench.scratch, "tiny"))


def training(bench: Bench, method: str) -> Iterator[Finding]:
    expected = _learnt(bench, prior_of(bench, method))
    seconds, folder = bench.timed(lambda: _trained(bench, method, bench.device))
    error = relative_error(_learnt(bench, folder), expected)
    yield agreement("difference of what was learnt", error, _MOST_DIFFERENCE)
    cpu_seconds = bench.timed_once(lambda: _trained(bench, method, "cpu"), "cpu")[0]
    yield speed("the command, on 16 utterances", seconds, "the CPU", cpu_seconds)


def prior_of(bench: Bench, method: str = "everyone") -> Path:
    """The CPU's, so that a fault of the device's training costs no other row."""
    if not (folder := bench.scratch / method).exists():
        _trained(bench, method, "cpu").rename(folder)
    return folder


def _trained(bench: Bench, method: str, device: str) -> Path:
    shutil.rmtree(run := bench.scratch / "run", ignore_errors=True)
    model = "model=whisper", f"model.source={whisper_of(bench)}", "model.language=en"
    splits = (f"data.{split}={_manifest(bench)}" for split in ("train", "dev", "test"))
    settings = f"adapt={method}", *_SHORT[method], "test=false", f"run={run}", f"out={run / 'out'}"
    bench.command("train", device, *model, *splits, *settings)
    return run / "out"


def _manifest(bench: Bench) -> Path:
    if not (path := bench.scratch / "speech.jsonl").exists():
        rows = []
        for speaker, speech in enumerate(bench.speakers[:4]):
            for number, (samples, text) in enumerate(speech[:4]):
                soundfile.write(audio := path.with_name(f"{speaker}-{number}.wav"), samples, RATE)
                rows.append({"speaker": str(speaker), "audio": str(audio), "text": text})
        path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    return path


def _learnt(bench: Bench, folder: Path) -> list[Tensor]:
    """How far the weights moved or, of a prior, the factors that start at zero."""
    tensors, source = load_checkpoint(folder / PRIOR_FILE).tensors, NetworkSource(whisper_of(bench))
    stock = source.load("en").model.state_dict()
    moved = [tensor - stock[name] for name, tensor in sorted(tensors.items()) if name in stock]
    return moved or [tensor for name, tensor in tensors.items() if name.endswith(".up")]
