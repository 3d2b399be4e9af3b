"""Many named arrays, written one at a time: as a Kaldi archive, or as NumPy files."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from urllib.parse import quote

import numpy as np
from torch import Tensor

from adapt.formats.files import atomic_file, write_atomically
from adapt.formats.kaldi.writing import object_bytes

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


@contextmanager
def numpy_writer(folder: Path) -> Iterator[Write]:
    """`folder`/KEY.npy, with any character of the key that a path would act on percent-encoded."""

    def write(key: str, values: Tensor) -> None:
        name = "".join(c if c.isalnum() else quote(c, safe="") for c in key)
        with atomic_file(folder / f"{name}.npy") as file:
            np.save(file, values.float().numpy(force=True))

    yield write


WRITERS: dict[str, Callable[[Path], AbstractContextManager[Write]]] = {
    "ark": kaldi_writer,
    "npy": numpy_writer,
}
