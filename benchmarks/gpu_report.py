"""Check a GPU against the CPU, time both, and write gpu-report.md to send to the maintainers.

    python -m benchmarks.gpu_report [data=speechocean data.root=DIR]

The report names the hardware and the libraries' versions, and no file, user or host.
"""

import argparse
import json
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple, Self

import torch

from benchmarks.gpu_product import Product, Use, table_of
from benchmarks.networks.speech import audio_of, speakers_of, texts_of

PROJECT = Path(__file__).resolve().parents[1]
WHISPER = "openai/whisper-tiny"
Outcome = tuple[dict[str, str], dict[str, Any]]  # each utterance's words, and results.json
JOBS = {
    "CMLLR": ["adapt=cmllr"],
    "auto": ["adapt=auto", "enroll=cross", "enroll.utterances=1"],
    "Whisper": ["model=whisper", f"model.source={WHISPER}", "enroll=cross"],
}


class Difference(NamedTuple):
    utterances: int  # whose words differ
    of: int
    gain: float  # the largest difference of an enrolment's gain in log-likelihood, a frame

    @classmethod
    def between(cls, found: Outcome, expected: Outcome) -> Self:
        ours, theirs = (own[1]["enrollments"] for own in (found, expected))
        gains = (
            abs(ours[name].get("gain", 0) - own.get("gain", 0)) for name, own in theirs.items()
        )
        differing = sum(found[0][name] != words for name, words in expected[0].items())
        return cls(differing, len(expected[0]), max(gains, default=0))


class Row(NamedTuple):
    job: str
    seconds: tuple[dict[str, float], dict[str, float]]  # of each stage, on the device and the CPU
    difference: Difference


def read_outcome(folder: Path) -> Outcome:
    lines = (folder / "hyp.txt").read_text(encoding="utf-8").splitlines()
    results = json.loads((folder / "results.json").read_text(encoding="utf-8"))
    return {name: words for name, _, words in (line.partition(" ") for line in lines)}, results


def in_a_process(command: str, *overrides: str) -> int:
    return subprocess.run([sys.executable, PROJECT / f"{command}.py", *overrides]).returncode


def compare_runs(
    jobs: Mapping[str, Sequence[str]],
    device: str,
    scratch: Path,
    run_command: Callable[..., object] = in_a_process,
) -> list[Row]:
    """Both train, for their times. The words compared are from the model that the CPU trained."""

    def outcome(command: str, folder: Path, accelerator: str, settings: Sequence[str]) -> Outcome:
        places = f"run='{folder}'", f"out='{folder / 'out'}'", f"trainer.accelerator={accelerator}"
        if run_command(command, *settings, *places):
            raise RuntimeError(f"{command} failed on {accelerator}")
        return read_outcome(folder / "out")

    rows = []
    for name, settings in jobs.items():
        try:
            expected = outcome("train", cpu := scratch / name / "cpu", "cpu", settings)
            fresh = shutil.ignore_patterns("first_pass-*")
            copy = shutil.copytree(cpu, scratch / name / "copy", ignore=fresh)
            found = outcome("evaluate", copy, device, settings)
            timed = outcome("train", scratch / name / "device", device, settings)
        except RuntimeError as error:
            rows.append(Row(f"{name}: {error}", ({}, {}), Difference(0, 0, float("nan"))))
            continue
        seconds = timed[1]["timings"], expected[1]["timings"]
        rows.append(Row(name, seconds, Difference.between(found, expected)))
    return rows


def page(rows: Sequence[Row], uses: Sequence[Use], tests: str, device: str) -> str:
    gpu = torch.cuda.get_device_name() if device == "cuda" else "no GPU"
    names = "adapt-asr", "torch", "triton", "lightning", "transformers"
    lines = [
        f"# {gpu} beside {torch.get_num_threads()} threads of {platform.machine()}\n",
        f"{platform.system()}, Python {platform.python_version()}, CUDA {torch.version.cuda}",
        ", ".join(f"{name} {_version(name)}" for name in names),
        f"\n## Tests\n\n{tests}\n\n## Parity\n",
        "| Job | Utterances with other words | Largest difference of a gain |\n|---|---|---|",
        *(f"| {job} | {own.utterances} of {own.of} | {own.gain:.2g} |" for job, _, own in rows),
        "\n## Speed\n\nA stage's first use of a kernel includes its compiling.\n",
        "| Job | Stage | Device, s | CPU, s | Times faster |\n|---|---|---|---|---|",
    ]
    for job, (ours, theirs), _ in rows:
        for stage, seconds in ours.items():
            ratio = theirs[stage] / seconds
            lines.append(f"| {job} | {stage} | {seconds:.1f} | {theirs[stage]:.1f} | {ratio:.1f} |")
    return "\n".join([*lines, "\n## From Python, and by the server\n", *table_of(uses)]) + "\n"


def _version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "absent"


def _tests() -> str:
    """The names of those that fail, and the counts."""
    command = [sys.executable, "-m", "pytest", "-q", "-n0", "-m", "gpu", "--tb=no", "-rfE"]
    lines = subprocess.run(command, cwd=PROJECT, capture_output=True, text=True).stdout.splitlines()
    failures = [line.partition(" - ")[0] for line in lines if line.startswith(("FAILED", "ERROR"))]
    return "\n\n".join([*failures, lines[-1] if lines else "pytest is not installed"])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("overrides", nargs="*", help="of the corpus, as for train.py")
    parser.add_argument("--device", choices=("cuda", "cpu"), default="cuda", help="cpu: a dry run")
    parser.add_argument("--out", type=Path, default=Path("gpu-report.md"))
    arguments = parser.parse_intermixed_args()
    if arguments.device == "cuda" and not torch.cuda.is_available():
        parser.error("torch finds no CUDA device")
    jobs = {name: [*arguments.overrides, *settings] for name, settings in JOBS.items()}
    with tempfile.TemporaryDirectory() as scratch:
        rows = compare_runs(jobs, arguments.device, Path(scratch))
        speaker = speakers_of(arguments.overrides)[0]
        product = Product(WHISPER, audio_of(speaker), texts_of(speaker), Path(scratch, "profiles"))
        uses = product.uses(arguments.device)
    arguments.out.write_text(page(rows, uses, _tests(), arguments.device), encoding="utf-8")
    print(f"Wrote {arguments.out}")


if __name__ == "__main__":
    main()
