"""One short clip from start to end: `adapt transcribe` beside a script with the pipeline.

    python -m benchmarks.networks.start_up SOURCE CLIP

The two take turns, and the first turn, which fills the caches, does not count.
"""

import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from benchmarks.measure import measure

_TURNS = 4
_OURS = "from adapt.cli.commands import transcribe; transcribe()"
_THEIRS = """
import sys, transformers
print(transformers.pipeline("automatic-speech-recognition", sys.argv[1])(sys.argv[2])["text"])
"""


def main(source: str, clip: str) -> None:
    clip, walls = str(Path(clip).resolve()), dict[str, list[float]]()
    with TemporaryDirectory() as folder:
        for turn in range(_TURNS):
            for name, program in {
                "adapt transcribe": [_OURS, f"source={source}", f"speech={clip}", f"out={turn}"],
                "pipeline": [_THEIRS, source, clip],
            }.items():
                cost = measure([sys.executable, "-c", *program], Path(folder), name, quiet=True)
                walls.setdefault(name, []).append(cost.wall_seconds)
    ours, theirs = (median(times[1:]) for times in walls.values())
    print(
        f"adapt transcribe: {ours:.1f} s; the pipeline: {theirs:.1f} s; ratio {ours / theirs:.2f}"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
