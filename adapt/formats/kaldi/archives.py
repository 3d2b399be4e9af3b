"""Matrices in Kaldi's archives: text, binary or compressed. Nothing else in an archive is read.

kaldiio is not used, since it unpickles what an archive holds.
"""

import re
from pathlib import Path

import numpy as np

from adapt.formats.kaldi.stream import KaldiStream

_PLACE = re.compile(r"(?P<file>.+?)(:(?P<offset>\d{1,18}))?(\[(?P<spans>[\d:, ]*)\])?")
_SPAN = re.compile(r" *(\d{0,9}):(\d{0,9}) *")
_SPARE_ROWS = 3  # Segments are cut by time, so Kaldi lets a range end this far past the last row.
_CODES = {"CM": "u1", "CM2": "<u2", "CM3": "u1"}
_QUARTILE_CODES = 0, 64, 192, 255


def split_place(text: str) -> tuple[str, int, str]:
    """An scp's `FILE:OFFSET[ROWS,COLUMNS]`, as its three parts. The last two are optional."""
    place = _PLACE.fullmatch(text)
    assert place is not None
    return place["file"], int(place["offset"] or 0), place["spans"] or ":"


def read_matrix_at(source: Path | bytes, offset: int = 0, spans: str = ":") -> np.ndarray:
    """Both ends of a span count, as in `0:9` for ten rows."""
    stream = KaldiStream(source, offset)
    matrix = next_matrix(stream)
    found = [_SPAN.fullmatch(span) for span in spans.split(",")]
    if len(found) > 2 or not all(found):
        raise stream.error(f"[{spans}] is not a range of rows and columns, such as [0:9,2:4]")
    slices = []
    for span, size, spare in zip(filter(None, found), matrix.shape, (_SPARE_ROWS, 0), strict=False):
        first, last = int(span[1] or 0), int(span[2] or size - 1)
        if (span[1] or span[2]) and not (first <= last < size + spare and first < size):
            rows, columns = matrix.shape
            raise stream.error(f"[{spans}] is outside a matrix of {rows} by {columns}")
        slices.append(slice(first, last + 1))
    return matrix[tuple(slices)]


def next_matrix(stream: KaldiStream) -> np.ndarray:
    stream.begin_object()
    return _decompressed(stream) if stream.binary and stream.peek() in _CODES else stream.array(2)


def _decompressed(stream: KaldiStream) -> np.ndarray:
    kind = stream.token()
    (least, spread), (rows, columns) = stream.raw("<f4", 2).tolist(), stream.shape(sized=False)

    def values(dtype: str, count: int) -> np.ndarray:
        return least + spread / np.iinfo(dtype).max * stream.raw(dtype, count)

    if kind != "CM":
        return values(_CODES[kind], rows * columns).reshape(rows, columns).astype("f4")
    # Each column has its own quartiles, and its codes are linear between them.
    quartiles = values("<u2", 4 * columns).reshape(columns, 4)
    codes = stream.raw("u1", rows * columns).reshape(columns, rows)
    parts = [
        np.interp(x, _QUARTILE_CODES, levels) for x, levels in zip(codes, quartiles, strict=True)
    ]
    return np.array(parts, "f4").reshape(columns, rows).T
