"""The manual's picture of errors against minutes, from what `benchmarks.networks.minutes` stored.

python -m benchmarks.networks.minutes_picture CACHE SPLIT 0:12:2 docs/minutes.svg
"""

import sys
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from benchmarks.networks.minutes import errors_in, folder_of
from benchmarks.networks.readers import readers_of


def main(store: str, split: str, speakers: str, out: str) -> None:
    readers, figure = readers_of(Path(split), speakers), Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for size, marker in (("tiny", "o"), ("base", "s"), ("small", "^")):
        folder, rates = folder_of(Path(store), Path(split), f"whisper-{size}"), {}
        for row in sorted((path.name for path in folder.glob("*")), reverse=True):
            seconds = row.replace("stock", "0").removeprefix("untested:")
            if seconds.isdecimal() and all(
                (folder / row / f"{x.name}.json").exists() for x in readers
            ):
                each = [errors_in(folder, reader, row) for reader in readers]
                rates[int(seconds) / 60] = (
                    100 * sum(x.errors for x in each) / sum(x.words for x in each)
                )
        if points := sorted(rates.items()):
            axes.plot(*zip(*points, strict=True), marker=marker, label=f"Whisper {size}")
    axes.set(xlabel="minutes of transcribed speech", ylabel="word error rate, %")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left", ncols=3)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        figure.savefig(out, metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    main(*sys.argv[1:])
