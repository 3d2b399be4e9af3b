"""The values of which Kaldi's files are made, in its binary and its text form."""

import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adapt.errors import AdaptError
from adapt.formats.files import map_bytes

_BINARY_MARK = b"\0B"
_TOKEN = re.compile(rb"\s*(\S{1,4096})\s?")
_LINE = re.compile(rb"[^\n]*\n?")
_BRACKETED = re.compile(rb"\s*\[([^\]]*)\]")
_ARRAY_TYPES = {"FV": ("<f4", 1), "DV": ("<f8", 1), "FM": ("<f4", 2), "DM": ("<f8", 2)}


class KaldiStream:
    """A size that a file claims is held against what is left of it before anything is allocated."""

    def __init__(self, source: Path | bytes, position: int = 0) -> None:
        self.path = source if isinstance(source, Path) else Path("the command's output")
        self._data = map_bytes(source) if isinstance(source, Path) else source
        self._position, self.binary = position, False
        if position > len(self._data):
            raise AdaptError(f"{self.path} is cut short: it ends before byte {position}")

    def consumed(self) -> bytes:
        """All that has been read."""
        return self._data[: self._position]

    def begin_object(self) -> None:
        """An object says at its start which form it is in."""
        self.binary = self.starts_with(_BINARY_MARK)
        self._position += len(_BINARY_MARK) * self.binary

    def error(self, cause: str) -> AdaptError:
        if self.binary:
            return AdaptError(f"{self.path}, byte {self._position}: {cause}")
        line = self._data[: self._position].rstrip().count(b"\n") + 1
        return AdaptError.at(self.path, line, cause)

    def starts_with(self, mark: bytes) -> bool:
        return self._data[self._position : self._position + len(mark)] == mark

    def paragraph(self) -> Iterator[list[str]]:
        """The fields of each line, from the next line up to an empty one."""
        self._position = _LINE.match(self._data, max(0, self._position - 1)).end()  # type: ignore[union-attr]
        while (line := _LINE.match(self._data, self._position)) and line[0].strip():
            self._position = line.end()
            yield line[0].decode(errors="replace").split()

    def peek(self) -> str:
        """The next token, or nothing at the end of the file."""
        match = _TOKEN.match(self._data, self._position)
        return match[1].decode(errors="replace") if match else ""

    def token(self) -> str:
        if not (match := _TOKEN.match(self._data, self._position)):
            raise self.error("the file is cut short")
        self._position = match.end()
        return match[1].decode(errors="replace")

    def expect(self, *allowed: str) -> str:
        if (token := self.token()) not in allowed:
            raise self.error(f"expected {' or '.join(allowed)}, found {token[:40]!r}")
        return token

    def integer(self) -> int:
        return int(self._scalar("i4"))

    def real(self) -> float:
        return float(self._scalar("f8" if self.starts_with(b"\x08") else "f4"))

    def integers(self) -> list[int]:
        if self.binary:
            return self.raw("<i4", self.integer()).tolist()
        return self._parse(self._bracketed().split(), "i4").tolist()

    def array(self, rank: int) -> np.ndarray:
        """A vector (rank 1) or a matrix (rank 2) of floats."""
        if self.binary:
            kinds = [kind for kind, (_, kind_rank) in _ARRAY_TYPES.items() if kind_rank == rank]
            dtype = _ARRAY_TYPES[self.expect(*kinds)][0]
            shape = self.shape() if rank == 2 else (self.integer(),)
            return self.raw(dtype, math.prod(shape)).reshape(shape)
        text = self._bracketed()
        rows = [row.split() for row in text.splitlines() if row.strip()] or [[]]
        return self._parse(text.split() if rank == 1 else rows, "f4")

    def shape(self, *, sized: bool = True) -> tuple[int, int]:
        """Of a binary matrix. Only a compressed one lacks the size byte before each number."""
        rows, columns = (self.integer(), self.integer()) if sized else self.raw("<i4", 2).tolist()
        if min(rows, columns) < 0 or (max(rows, columns) > len(self._data) and not rows * columns):
            raise self.error(f"a matrix cannot be {rows} by {columns}")
        return rows, columns

    def symmetric(self) -> np.ndarray:
        """A symmetric matrix, stored as its lower triangle."""
        if self.binary:
            dtype, size = "<f4" if self.expect("FP", "DP") == "FP" else "<f8", self.integer()
            values = self.raw(dtype, size * (size + 1) // 2 if size >= 0 else -1)
        else:
            values = self._parse(self._bracketed().split(), "f8")
            size = int((2 * len(values)) ** 0.5)
            if size * (size + 1) // 2 != len(values):
                raise self.error("expected a lower triangle")
        matrix, (rows, columns) = np.empty((size, size)), np.tril_indices(size)
        matrix[rows, columns] = matrix[columns, rows] = values
        return matrix

    def _scalar(self, dtype: str) -> np.generic:
        if not self.binary:
            return self._parse([self.token().encode()], dtype)[0]
        # A size byte comes first. It is negative for an unsigned integer.
        if abs(int(self.raw("i1", 1)[0])) != int(dtype[1]):
            raise self.error(f"expected a {dtype[1]}-byte number")
        return self.raw(f"<{dtype}", 1)[0]

    def raw(self, dtype: str | np.dtype, count: int) -> np.ndarray:
        size = count * np.dtype(dtype).itemsize
        if not 0 <= size <= len(self._data) - self._position:
            raise self.error("the file is cut short")
        self._position += size
        return np.frombuffer(self._data, dtype, count, self._position - size).copy()

    def numbers(self, layout: str) -> tuple[Any, ...]:
        """Little-endian values in the layout of `struct`."""
        return struct.unpack(f"<{layout}", self.raw("u1", struct.calcsize(f"<{layout}")).tobytes())

    def align(self, size: int) -> None:
        self._position += -self._position % size

    def _bracketed(self) -> bytes:
        if not (match := _BRACKETED.match(self._data, self._position)):
            raise self.error("expected numbers in square brackets")
        self._position = match.end()
        return match[1]

    def _parse(self, fields: list[bytes] | list[list[bytes]], dtype: str) -> np.ndarray:
        try:
            return np.array(fields).astype(dtype)
        except (ValueError, OverflowError) as error:
            raise self.error("expected numbers, as many in every row") from error


def open_object(path: str | Path) -> KaldiStream:
    """A file that holds one object."""
    stream = KaldiStream(Path(path))
    stream.begin_object()
    return stream
