"""A run keeps each finished stage as one file, named by a key of its settings and inputs."""

import hashlib
import logging
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout
from torch import Tensor

from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from adapt.recipes.engine import processes
from adapt.recipes.engine.curves import Curves

log = logging.getLogger(__name__)


def digest(tensors: Iterable[Tensor]) -> str:
    checksum = hashlib.sha256()
    for tensor in tensors:
        checksum.update(tensor.cpu().contiguous().numpy().reshape(-1).data)
    return checksum.hexdigest()


@dataclass
class RunFolder:
    path: Path
    timings: dict[str, float] = field(default_factory=dict)  # seconds, of the stages made just now
    curves: Curves = field(default_factory=Curves)  # gets those of each stage that is loaded

    def file(self, stage: str) -> Path:
        return self.path / "stages" / f"{stage}.safetensors"

    def has(self, stage: str) -> bool:
        return processes.of_first(self.file(stage).exists())

    def load(self, stage: str, on_disk: Collection[str] = ()) -> Checkpoint:
        self.curves.recall(self._curves_file(stage))
        return load_checkpoint(self.file(stage), "; delete it to have it made again", on_disk)

    def get(
        self, stage: str, make: Callable[[], Checkpoint], on_disk: Collection[str] = ()
    ) -> Checkpoint:
        """The stored stage, which is made and stored first if need be."""
        name = stage.rpartition("-")[0]
        with nullcontext() if self.has(stage) else self._alone(stage):
            if self.has(stage):
                log.info("%s: reusing %s", name, self.file(stage))
                return self.load(stage, on_disk)
            started, nested = time.perf_counter(), sum(self.timings.values())
            with self.curves.making(stage, self._curves_file(stage)):
                checkpoint = make()
            if not processes.rank():
                save_checkpoint(self.file(stage), checkpoint)
            processes.gather(None)
        seconds = time.perf_counter() - started - (sum(self.timings.values()) - nested)
        self.timings[name] = self.timings.get(name, 0.0) + seconds
        log.info("%s: done in %.1f s", name, seconds)
        return self.load(stage, on_disk)

    def _curves_file(self, stage: str) -> Path:
        return self.path / "curves" / f"{stage}.jsonl"

    @contextmanager
    def _alone(self, stage: str) -> Iterator[None]:
        """Jobs of a sweep wait for the one that makes a stage. Without locks, each makes it."""
        lock = FileLock(self.path / "stages" / ".locks" / stage)
        with suppress(OSError, NotImplementedError):
            if not processes.rank():
                try:
                    lock.acquire(timeout=0)
                except Timeout:
                    log.info("Waiting for another run to make %s", stage)
                    lock.acquire()
        try:
            yield
        finally:
            lock.release()
