"""Training curves. They are stored beside their stages, so a job that reuses one has them too."""

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from lightning.pytorch.loggers import Logger

from adapt.errors import AdaptError
from adapt.formats.files import write_atomically
from adapt.recipes.engine import processes


class Point(NamedTuple):
    stage: str
    curve: str
    step: int
    values: dict[str, float]


@dataclass
class _Journal:
    """The file of a stage in the making: a line of JSON for each point, as soon as it is known."""

    stage: str
    path: Path
    interrupted: list[Point]  # what an earlier attempt had written
    fits: Counter[str] = field(default_factory=Counter)
    written: set[tuple[str, str, int, tuple[str, ...]]] = field(default_factory=set)

    def write(self, points: Iterable[Point]) -> None:
        if not (new := [point for point in points if _key(point) not in self.written]):
            return
        lines = "".join(f"{json.dumps(point._asdict())}\n" for point in new)
        with suppress(AdaptError, OSError):  # A full disk is reported when the stage is saved.
            if self.written:
                with self.path.open("a") as file:
                    file.write(lines)
            else:
                write_atomically(self.path, lines.encode())
        self.written.update(map(_key, new))


class Curves:
    """The points of one job. A stage's file also has those of the stages that it was made from."""

    def __init__(self) -> None:
        self._points: dict[object, Point] = {}
        self._journals: list[_Journal] = []  # the innermost stage last
        self._listener: Callable[[Point], object] = lambda _: None

    def follow(self, listener: Callable[[Point], object]) -> None:
        """The `listener` gets each point once, beginning with those that are known."""
        self._listener = listener
        for point in self._points.values():
            listener(point)

    def recall(self, path: Path) -> None:
        """Add the points of a stored stage."""
        self._add(_read(path))

    @contextmanager
    def making(self, stage: str, path: Path) -> Iterator[None]:
        """The points that come meanwhile are stored in `path`."""
        self._journals.append(_Journal(stage, path, _read(path)))
        try:
            yield
        finally:
            self._journals.pop()

    def logger(self, name: str) -> Logger:
        """For one `Trainer.fit`. Further fits of that name in a stage are numbered."""
        stage, interrupted = "", list[Point]()
        if self._journals:
            journal = self._journals[-1]
            journal.fits[name] += 1
            name += f" {journal.fits[name]}" * (journal.fits[name] > 1)
            stage = journal.stage
            interrupted = [x for x in journal.interrupted if (x.stage, x.curve) == (stage, name)]

        def add(step: int, values: dict[str, float]) -> None:
            resumed_after = [point for point in interrupted if point.step < step]
            interrupted.clear()
            self._add([*resumed_after, Point(stage, name, step, values)])

        return _Recorder(add)

    def _add(self, points: list[Point]) -> None:
        if processes.rank():
            return
        for journal in self._journals:
            journal.write(points)
        for point in points:
            if self._points.setdefault(_key(point), point) is point:
                self._listener(point)


class _Recorder(Logger):
    name, version = "curves", 0

    def __init__(self, add: Callable[[int, dict[str, float]], None]) -> None:
        super().__init__()
        self._add = add

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self._add(step or 0, {name: float(value) for name, value in metrics.items()})

    def log_hyperparams(self, *_: Any, **__: Any) -> None:
        """A job's settings are those of its config, not of its modules."""


def _key(point: Point) -> tuple[str, str, int, tuple[str, ...]]:
    return point.stage, point.curve, point.step, tuple(point.values)


def _read(path: Path) -> list[Point]:
    """Up to a line that was cut short. A stage of an earlier release has no such file."""
    points = []
    with suppress(OSError, ValueError, TypeError):
        for line in path.read_bytes().splitlines():
            points.append(Point(**json.loads(line)))
    return points
