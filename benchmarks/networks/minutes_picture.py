"""The manual's picture of errors against minutes, from what `benchmarks.networks.minutes` stored.

python -m benchmarks.networks.minutes_picture CACHE SPLIT 0:12:2 docs/minutes.svg
"""

import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from adapt.scoring.error_rates import WordErrors
from benchmarks.networks.minutes import errors_in, folder_of
from benchmarks.networks.readers import Reader, readers_of

_SIZES = "tiny", "base", "small"


def rates_in(folder: Path, readers: Sequence[Reader]) -> dict[float, float]:
    """The word error rate by minutes of speech, of each row that all the readers have."""
    rates = {}
    for row in sorted((path.name for path in folder.glob("*")), reverse=True):
        seconds = row.replace("stock", "0").removeprefix("untested:")
        if seconds.isdecimal() and all((folder / row / f"{x.name}.json").exists() for x in readers):
            total = sum((errors_in(folder, reader, row) for reader in readers), WordErrors())
            rates[int(seconds) / 60] = 100 * total.errors / total.words
    return rates


def draw(curves: Mapping[str, Mapping[float, float]], out: str) -> None:
    """A curve with nothing between its ends is dashed, since its shape is not known."""
    figure = Figure((6, 3.6), layout="constrained")
    axes = figure.subplots()
    for (size, rates), marker in zip(curves.items(), "os^", strict=True):
        if points := sorted(rates.items()):
            style = marker + ("-" if len(points) > 2 else "--")
            axes.plot(*zip(*points, strict=True), style, label=f"Whisper {size}")
    axes.set(xlabel="minutes of transcribed speech", ylabel="word error rate, %")
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left", ncols=3)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        figure.savefig(out, metadata={"Date": None, "Creator": None})


def main(store: str, split: str, speakers: str, out: str) -> None:
    readers = readers_of(Path(split), speakers)
    folders = {size: folder_of(Path(store), Path(split), f"whisper-{size}") for size in _SIZES}
    draw({size: rates_in(folder, readers) for size, folder in folders.items()}, out)


if __name__ == "__main__":
    main(*sys.argv[1:])
