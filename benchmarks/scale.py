"""Time and peak memory of training to SAT, on a training split and on several copies of it.

    python -m benchmarks.scale SCRATCH 10 data=speechocean data.root=DIR

Each copy has speakers and utterances of its own, and reads the same WAV files.
"""

import shutil
import sys
from pathlib import Path

from adapt.cli.objects import build_corpus
from benchmarks.corpus_files import write_corpus, write_lines
from benchmarks.measure import Cost, measure
from benchmarks.runs import config_of


def train(folder: Path, copies: int) -> Cost:
    data, run = folder / "data" / f"train-{copies}", folder / f"run-{copies}"
    for name in ("wav.scp", "text", "utt2spk"):
        lines = (folder / "data" / "train" / name).read_text(encoding="utf-8").splitlines()
        rows = [(n, *line.partition(" ")[::2]) for n in range(copies) for line in lines]
        names_speakers = name == "utt2spk"
        write_lines(
            data / name, (f"{n}-{key} {f'{n}-' * names_speakers}{rest}" for n, key, rest in rows)
        )
    shutil.rmtree(run, ignore_errors=True)
    settings = "data=kaldi", f"data.train=data/{data.name}", f"run={run.name}", "test=false"
    return measure(
        [str(Path(sys.executable).with_name("adapt")), "train", *settings], folder, run.name
    )


def main(scratch: str, copies: str, *overrides: str) -> None:
    if not ((folder := Path(scratch).absolute()) / "lm.arpa").exists():
        write_corpus(folder, build_corpus(config_of(*overrides).data))
    one, many = train(folder, 1), train(folder, int(copies))
    for name in ("wall_seconds", "cpu_seconds", "peak_megabytes"):
        small, large = getattr(one, name), getattr(many, name)
        print(f"{name}: {small:.0f} and {large:.0f}, which is {large / small:.2f} times")


if __name__ == "__main__":
    main(*sys.argv[1:])
