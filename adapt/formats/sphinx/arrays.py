"""Sphinx's binary arrays: means, variances, weights, transitions and the feature transform."""

import math
import re
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from adapt.errors import AdaptError
from adapt.formats.files import map_bytes

_HEADER = re.compile(rb"s3\n(?:.*\n){0,40}? *endhdr\n|(?:.*\n){1,200}?\*end_comment\*\n")
_ORDER_MARK = 0x11223344
_SENDUMP_STEP = 1024 * math.log(1.0001)  # nats: the decoder's log base, less ten bits
_SENDUMP_LOWEST = 159


class Cursor:
    """A size that a file claims is held against what is left of it."""

    def __init__(self, path: Path) -> None:
        self.path, self.data, self.position, self.order = path, map_bytes(path), 0, "<"

    def error(self, cause: str) -> AdaptError:
        return AdaptError(f"{self.path}, byte {self.position}: {cause}")

    def take(self, dtype: str | np.dtype, count: int) -> np.ndarray:
        ordered_type = np.dtype(dtype).newbyteorder(self.order)  # type: ignore[arg-type]
        if not 0 <= count * ordered_type.itemsize <= len(self.data) - self.position:
            raise self.error("the file is cut short")
        values = np.frombuffer(self.data, ordered_type, count, self.position)
        self.position += values.nbytes
        return values.astype(dtype)

    def sizes(self, count: int) -> list[int]:
        return self.take("u4", count).tolist()

    def expect_mark(self, mark: int) -> None:
        """It tells the byte order of all that follows."""
        found = self.take("u1", 4).tobytes()
        if mark not in (int.from_bytes(found, "little"), int.from_bytes(found, "big")):
            raise self.error("this is not one of Sphinx's binary files")
        self.order = "<" if int.from_bytes(found, "little") == mark else ">"


def read_gaussians(path: Path) -> list[np.ndarray]:
    """Means or variances: for each stream, (codebooks, Gaussians, its dimensions)."""
    cursor, checked = _open(path)
    start, (books, streams, size) = cursor.position, cursor.sizes(3)
    widths = cursor.sizes(streams)
    values = _values(cursor, (books, size * sum(widths)), start if checked else None)
    if not all(widths):
        raise cursor.error("a stream has no dimensions")
    parts = np.split(values, size * np.cumsum(widths)[:-1], axis=1)
    return [part.reshape(books, size, -1) for part in parts]


def read_cube(path: Path) -> np.ndarray:
    """`mixture_weights`, `transition_matrices` or `feature_transform`: three axes."""
    cursor, checked = _open(path)
    start = cursor.position
    return _values(cursor, cursor.sizes(3), start if checked else None)


def gaussians_bytes(streams: Sequence[np.ndarray]) -> bytes:
    books, size, _ = streams[0].shape
    values = np.concatenate([stream.reshape(books, -1) for stream in streams], axis=1)
    return _file([books, len(streams), size, *(stream.shape[2] for stream in streams)], values)


def cube_bytes(values: np.ndarray) -> bytes:
    return _file(values.shape, values)


def read_sendump(path: Path, shape: tuple[int, int, int]) -> np.ndarray:
    """Weights of this `shape`: (states, streams, Gaussians). Rounding has left their sums off 1."""
    cursor, (states, streams, size), notes = Cursor(path), shape, {}
    if int.from_bytes(cursor.data[:4], "little") >= 1000:
        cursor.order = ">"
    while length := cursor.sizes(1)[0]:
        name, _, value = cursor.take("u1", length).tobytes().rstrip(b"\0").partition(b" ")
        if value.isdigit():
            notes[name] = int(value)
    levels = np.arange(256)
    if notes.get(b"cluster_count"):
        levels = np.resize(cursor.take("u1", 16), 256)
        rows, columns = notes.get(b"mixture_count", size), notes.get(b"model_count", states)
    else:
        rows, columns = cursor.sizes(2)
    if (notes.get(b"feature_count", streams), rows) != (streams, size) or columns < states:
        raise cursor.error(f"it is not of {states} states with {streams} x {size} Gaussians")
    halves = notes.get(b"cluster_bits") == 4
    codes = cursor.take("u1", streams * size * ((columns + 1) // 2 if halves else columns))
    if halves:
        codes = np.stack([codes & 15, codes >> 4], axis=1)
    codes = codes.reshape(streams, size, -1)[..., :states].transpose(2, 0, 1)
    return np.exp(-_SENDUMP_STEP * levels).astype("f4")[codes]


def sendump_bytes(weights: np.ndarray) -> bytes:
    states, streams, size = weights.shape
    # The decoder skips the first two notes. The padding aligns what it maps into memory.
    notes = ["Mixture weights", "as scaled negative logarithms", f"feature_count {streams}"]
    notes[0] += " " * (-sum(len(note) + 1 for note in notes) % 4)
    header = b"".join(struct.pack("<i", len(note) + 1) + f"{note}\0".encode() for note in notes)
    codes = np.rint(-np.log(weights.clip(1e-30, 1)) / _SENDUMP_STEP).clip(max=_SENDUMP_LOWEST)
    return (
        header
        + struct.pack("<3i", 0, size, states)
        + codes.astype("u1").transpose(1, 2, 0).tobytes()
    )


def _open(path: Path) -> tuple[Cursor, bool]:
    """After the header, and whether that promises a checksum."""
    cursor = Cursor(path)
    if not (header := _HEADER.match(cursor.data[: 1 << 16])):
        raise cursor.error("this is not one of Sphinx's binary files")
    cursor.position = header.end()
    cursor.expect_mark(_ORDER_MARK)
    return cursor, b"chksum0" in header[0]


def _values(cursor: Cursor, shape: Sequence[int], checked_from: int | None) -> np.ndarray:
    if not 0 < cursor.sizes(1)[0] == math.prod(shape):
        raise cursor.error("its sizes do not agree")
    values = cursor.take("f4", math.prod(shape)).reshape(shape)
    if checked_from is not None:
        words, cursor.position, total = (cursor.position - checked_from) // 4, checked_from, 0
        for word in cursor.sizes(words):
            total = ((total << 20 | total >> 12) + word) & 0xFFFFFFFF
        if cursor.sizes(1) != [total]:
            raise cursor.error("the file is damaged (wrong checksum)")
    if not np.isfinite(values).all():
        raise cursor.error("it holds values that are NaN or infinite")
    return values


def _file(sizes: Sequence[int], values: np.ndarray) -> bytes:
    numbers = np.array([_ORDER_MARK, *sizes, values.size], "<u4")
    return b"s3\nversion 1.0\nendhdr\n" + numbers.tobytes() + values.astype("<f4").tobytes()
