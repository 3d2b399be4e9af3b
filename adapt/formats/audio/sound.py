"""What the two decoders have in common."""

import io
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, Self, TypeVar

import numpy as np

from adapt.errors import AdaptError
from adapt.features.spectral import MAX_RATE, MIN_RATE
from adapt.formats.audio.tracks import Track

MAX_SECONDS = 4 * 3600  # of an utterance
Result = TypeVar("Result")


class NamedBytes(bytes):
    """A file's content, with what messages call it."""

    name: str
    decoded: dict[int, Any]  # by channel, what a decoder keeps between its reads

    @classmethod
    def of(cls, content: bytes | bytearray | memoryview, name: str) -> Self:
        named = cls(content)
        named.name, named.decoded = name, {}
        return named


@dataclass(frozen=True)
class AudioFile:
    """A file as it is now, or a command's output. It is a key for what is known of the content."""

    source: Path | bytes
    stamp: tuple[int, ...] = ()

    @classmethod
    def of(cls, source: Path | bytes) -> Self:
        if isinstance(source, bytes):
            return cls(source)
        if not source.is_file():
            raise AdaptError(f"{source}: no such file")
        status = source.stat()
        return cls(source, (status.st_ino, status.st_size, status.st_mtime_ns))

    def __str__(self) -> str:
        if isinstance(self.source, Path):
            return str(self.source)
        return self.source.name if isinstance(self.source, NamedBytes) else "the command's output"

    def open(self) -> BinaryIO:
        source = self.source
        return source.open("rb", buffering=0) if isinstance(source, Path) else io.BytesIO(source)

    def check_rate(self, rate: int) -> None:
        if not MIN_RATE <= rate <= MAX_RATE:
            raise AdaptError(f"{self} claims {rate} Hz, outside {MIN_RATE} to {MAX_RATE}")

    def too_long(self) -> AdaptError:
        hours = MAX_SECONDS // 3600
        return AdaptError(f"{self}: an utterance may last {hours} hours; cut it into segments")


def once_a_file(work: Callable[[AudioFile], Result]) -> Callable[[AudioFile], Result]:
    """A long recording is opened for each of its segments. Commands' outputs are not kept."""
    remembered = lru_cache(1 << 16)(work)
    return lambda file: (remembered if isinstance(file.source, Path) else work)(file)


class Sound(ABC):
    rate: int
    channels: int  # of all audio tracks, one after another
    tracks: tuple[Track, ...] = ()  # of a container
    seconds: float  # near enough to refuse it by, and known without decoding
    revised: bool  # whether libsndfile alone would read less of it, or nothing

    @abstractmethod
    def read(self, first: int, count: int | None, channel: int) -> np.ndarray:
        """Samples in float32, up to the end without a `count`. Fewer if the audio ends sooner."""

    @abstractmethod
    def length(self, channel: int) -> int:
        """In samples."""
