"""Batches that wait on disk between two passes, where every process of the run can read them.

They are pickled, which is safe here: only this run writes them, in a folder that only its owner can
open, and nothing reads them once the run has ended.
"""

import pickle
import secrets
import shutil
import socket
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import torch
from filelock import FileLock
from torch import Tensor

from adapt.errors import AdaptError
from adapt.lazy import Lazy
from adapt.recipes.engine import processes

Item = TypeVar("Item")


class Spool(Lazy[Item]):
    """A list with a file for each item. An item reaches other processes once a pass has ended."""

    def __init__(self, folder: Path, length: int) -> None:
        self.paths = [folder / str(index) for index in range(length)]
        super().__init__(_load, self.paths)

    def __setitem__(self, index: int, item: Item) -> None:
        path = self.paths[index]
        try:
            path.parent.mkdir(exist_ok=True)
            path.unlink(missing_ok=True)  # Overwriting would make ext4 flush the file.
            with path.open("wb") as file:
                _Pickler(file, protocol=5).dump(item)
        except OSError as error:
            raise AdaptError(f"cannot write {path}: {error.strerror}") from error

    def get(self, index: int, make: Callable[[], Item]) -> Item:
        """The item, which is made at the first call."""
        if self.paths[index].exists():
            return self[index]
        self[index] = item = make()
        return item


class ResidentSpool(Spool[Item]):
    """For one process and few batches: items stay in memory, on the device that made them."""

    def __init__(self, length: int) -> None:
        self.items: dict[int, Item] = {}
        Lazy.__init__(self, self.items.__getitem__, range(length))

    def __setitem__(self, index: int, item: Item) -> None:
        self.items[index] = item

    def get(self, index: int, make: Callable[[], Item]) -> Item:
        if index not in self.items:
            self.items[index] = make()
        return self.items[index]


class Scratch:
    """A hidden folder under `parent`, from the first spool until `close`."""

    def __init__(self, parent: Path) -> None:
        self.parent, self.numbers = parent, count()
        self.folder: Path | None = None
        self.spools: dict[Path, weakref.ref[Sequence[Any]]] = {}
        self.close: Callable[[], object] = lambda: None

    def open(self) -> Path:
        if self.folder is None or not self.folder.exists():
            self.folder = processes.of_first(None if processes.rank() else self._create())
        assert self.folder is not None
        return self.folder

    def spool(self, length: int, *, resident: bool = False) -> Spool[Any]:
        if resident:
            return ResidentSpool(length)
        self._drop_unused()
        spool = Spool[Any](path := self.open() / str(next(self.numbers)), length)
        self.spools[path] = weakref.ref(spool)
        return spool

    def _create(self) -> Path:
        prefix = f".scratch-{socket.gethostname()}-"  # A lock may not reach other hosts.
        folder = self.parent.absolute() / f"{prefix}{secrets.token_hex(6)}"
        try:
            self.parent.mkdir(parents=True, exist_ok=True)
            for other in self.parent.iterdir():
                if other.name.startswith(prefix) and other.is_dir():
                    _remove_if_abandoned(other)
            with suppress(NotImplementedError):
                (lock := _lock(folder)).acquire()
            folder.mkdir(mode=0o700)
        except OSError as error:
            raise AdaptError(f"cannot write {folder}: {error.strerror}") from error
        self.close = weakref.finalize(self, _remove, folder, lock)
        return folder

    def _drop_unused(self) -> None:
        unused = {path for path, spool in self.spools.items() if spool() is None}
        for path in set.intersection(*processes.gather(unused)):
            del self.spools[path]
            if not processes.rank():
                shutil.rmtree(path, ignore_errors=True)


def _load(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


def _lock(folder: Path) -> Any:
    return FileLock(f"{folder}.lock", timeout=0, thread_local=False)


def _remove_if_abandoned(folder: Path) -> None:
    with suppress(OSError, NotImplementedError):  # That includes the timeout.
        (lock := _lock(folder)).acquire()
        _remove(folder, lock)


def _remove(folder: Path, lock: Any) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    lock.release()
    Path(lock.lock_file).unlink(missing_ok=True)


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Torch's own way stores all that a view is a part of, and copies it twice."""
        if type(value) is not Tensor:
            return NotImplemented
        return torch.from_numpy, (value.detach().cpu().contiguous().numpy(),)
