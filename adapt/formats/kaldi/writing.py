"""Arrays and Gaussians in the forms that Kaldi's programs read."""

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from torch import Tensor

from adapt.formats.files import atomic_file, write_atomically
from adapt.gmm import Mixtures

_INTEGER = np.dtype([("size", "i1"), ("value", "<i4")])
Write = Callable[[str, Tensor], None]


@contextmanager
def kaldi_writer(stem: Path) -> Iterator[Write]:
    """`stem`.ark of matrices or vectors, and a sorted `stem`.scp. They appear at the end."""
    ark, scp, offsets = stem.resolve().with_suffix(".ark"), stem.with_suffix(".scp"), {}
    with atomic_file(ark) as file:

        def write(key: str, values: Tensor) -> None:
            file.write(f"{key} ".encode())
            offsets[key] = file.tell()
            file.write(object_bytes(values))

        yield write
        scp.unlink(missing_ok=True)  # An old index must not point into the new archive.
    write_atomically(
        scp, "".join(f"{key} {ark}:{offsets[key]}\n" for key in sorted(offsets)).encode()
    )


def object_bytes(values: Tensor) -> bytes:
    """A whole binary object: a matrix or a vector of floats, or a vector of integers."""
    if values.is_floating_point():
        return b"\0B" + _array(values, binary=True)
    numbers = np.empty(1 + len(values), _INTEGER)
    numbers["size"], numbers["value"] = 4, [len(values), *values.tolist()]
    return b"\0B" + numbers.tobytes()


def mixtures_bytes(mixtures: Mixtures, *, binary: bool) -> bytes:
    """What follows the transition model in a `final.mdl`. Kaldi computes the constants itself."""
    pool, widths = mixtures.gaussians, mixtures.offsets.diff().tolist()
    columns = mixtures.weights, pool.means[mixtures.members], pool.variances[mixtures.members]
    states = zip(*(column.split(widths) for column in columns), strict=True)
    sizes = _integer(pool.dimension, binary), _integer(len(widths), binary)
    parts = (gmm_bytes(*state, binary=binary) for state in states)
    return b"<DIMENSION> %b<NUMPDFS> %b" % sizes + b"".join(parts)


def gmm_bytes(weights: Tensor, means: Tensor, variances: Tensor, *, binary: bool) -> bytes:
    arrays = tuple(_array(x, binary) for x in (weights, means / variances, variances.reciprocal()))
    return b"<DiagGMM> <WEIGHTS> %b<MEANS_INVVARS> %b<INV_VARS> %b</DiagGMM> " % arrays


def _integer(value: int, binary: bool) -> bytes:
    return struct.pack("<bi", 4, value) if binary else f"{value} ".encode()


def _array(values: Tensor, binary: bool) -> bytes:
    numbers = values.numpy(force=True).astype("<f4")
    if not binary:
        rows = "\n".join(" ".join(map(str, row)) for row in np.atleast_2d(numbers))
        return f"[ {rows} ]\n".encode()
    sizes = b"".join(_integer(size, binary) for size in values.shape)
    return (b"FM " if values.ndim == 2 else b"FV ") + sizes + numbers.tobytes()
