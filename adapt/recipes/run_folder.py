"""A run keeps each finished stage as one file, named by a key of its settings and inputs."""

import hashlib
import json
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint

log = logging.getLogger(__name__)


def stage_id(name: str, *inputs: object) -> str:
    """`name` and a hash of JSON values. Stored runs are found by it, so it must never change."""
    text = json.dumps(inputs, sort_keys=True, separators=(",", ":"))
    return f"{name}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"


@dataclass
class RunFolder:
    path: Path
    timings: dict[str, float] = field(default_factory=dict)  # seconds, of the stages made just now

    def file(self, stage: str) -> Path:
        return self.path / "stages" / f"{stage}.safetensors"

    def has(self, stage: str) -> bool:
        return self.file(stage).exists()

    def load(self, stage: str) -> Checkpoint:
        return load_checkpoint(self.file(stage), "; delete it to have it made again")

    def get(self, stage: str, make: Callable[[], Checkpoint]) -> Checkpoint:
        """The stored stage, which is made and stored first if need be."""
        name = stage.rpartition("-")[0]
        if self.has(stage):
            log.info("%s: reusing %s", name, self.file(stage))
            return self.load(stage)
        started, nested = time.perf_counter(), sum(self.timings.values())
        checkpoint = make()
        save_checkpoint(self.file(stage), checkpoint)
        seconds = time.perf_counter() - started - (sum(self.timings.values()) - nested)
        self.timings[name] = self.timings.get(name, 0.0) + seconds
        log.info("%s: done in %.1f s", name, seconds)
        return checkpoint
