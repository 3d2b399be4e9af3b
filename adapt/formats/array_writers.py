"""Many named arrays, written one at a time: as a Kaldi archive, or as NumPy files."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import numpy as np
from torch import Tensor

from adapt.formats.files import atomic_file, file_name
from adapt.formats.kaldi.writing import Write, kaldi_writer


@contextmanager
def numpy_writer(folder: Path) -> Iterator[Write]:
    """`folder`/KEY.npy, with any character of the key that a path would act on percent-encoded."""

    def write(key: str, values: Tensor) -> None:
        with atomic_file(folder / f"{file_name(key)}.npy") as file:
            np.save(file, values.float().numpy(force=True))

    yield write


WRITERS: dict[str, Callable[[Path], AbstractContextManager[Write]]] = {
    "ark": kaldi_writer,
    "npy": numpy_writer,
}
