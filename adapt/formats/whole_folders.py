"""Writing a folder whole or not at all."""

import ctypes
import os
import secrets
import shutil
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from adapt.errors import AdaptError
from adapt.formats.files import is_writable

_PARTIAL, _LOCK = ".partial-", ".adapt-lock"
_FROM_HERE, _EXCHANGE = -100, 2  # AT_FDCWD and RENAME_EXCHANGE, of Linux's renameat2


def check_free(out: Path, marker: str, what: str) -> None:
    """`out` must be new, empty, or a folder of the same kind, which has the file `marker`."""
    is_empty = out.is_dir() and all(x.name.startswith(_PARTIAL) for x in out.iterdir())
    if out.exists() and not (is_empty or (out / marker).is_file()):
        raise AdaptError(f"{out} is in use: name a new folder, or one that {what}")
    if not is_writable(out):
        raise AdaptError(f"cannot write {out}: name a folder that may be written to")


@contextmanager
def reserving(out: Path) -> Iterator[None]:
    """Inside, another run that wants `out` is refused. Where no lock can be made, none is."""
    out = out.resolve()
    lock = FileLock(out.with_name(f".{out.name[:40]}{_LOCK}"), timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise AdaptError(f"another run is writing {out}") from None
    except (OSError, NotImplementedError):
        pass
    try:
        yield
    finally:
        if lock.is_locked:
            with suppress(OSError):
                Path(lock.lock_file).unlink()
            lock.release()


@contextmanager
def replacing(out: Path, outdated: Collection[str]) -> Iterator[Path]:
    """An empty folder to fill. If no error occurs, it then takes the place of `out` in one step.

    What `out` held beside the `outdated` names is the user's, and stays. A folder that cannot be
    renamed, such as a mount point or the working directory, is filled entry by entry.
    """
    out, stays = out.resolve(), False
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        if out.exists():
            is_fixed = out.is_mount() or Path.cwd().is_relative_to(out)
            stays = is_fixed or not is_writable(out.parent)
        home, prefix = (out, _PARTIAL) if stays else (out.parent, _prefix_of(out))
        _remove_abandoned(home, prefix)
        (scratch := home / f"{prefix}{secrets.token_hex(4)}").mkdir()
        try:
            with FileLock(scratch / _LOCK):
                (ready := scratch / "new").mkdir()
                yield ready
                _flush(ready)
                (_move_in if stays else _swap)(ready, out, outdated)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise AdaptError(f"cannot write {out}: {error.strerror or error}") from error


def remove_abandoned(out: Path) -> None:
    """What killed runs left of their attempts to replace `out`, in it or beside it."""
    with suppress(OSError):
        _remove_abandoned(out.parent, _prefix_of(out))
        _remove_abandoned(out, _PARTIAL)


def remove_all_abandoned(home: Path) -> None:
    """What killed runs left of their attempts to replace any folder in `home`."""
    _remove_abandoned(home, _PARTIAL)


def _prefix_of(out: Path) -> str:
    return f"{_PARTIAL}{out.name[:40]}-"


def _remove_abandoned(home: Path, prefix: str) -> None:
    """Those of killed runs. A living run holds its folder's lock."""
    for scratch in home.iterdir():
        if scratch.name.startswith(prefix) and (scratch / "new").is_dir():
            with suppress(Timeout, OSError):
                with FileLock(scratch / _LOCK, timeout=0):
                    holds_the_only_copy = (scratch / "old").exists()
                if not holds_the_only_copy:
                    shutil.rmtree(scratch)


def _flush(folder: Path) -> None:
    for path in filter(Path.is_file, folder.rglob("*")):
        with path.open("r+b") as file:
            os.fsync(file.fileno())


def _swap(ready: Path, out: Path, outdated: Collection[str]) -> None:
    if not out.exists():
        ready.rename(out)
        return
    for entry in out.iterdir():
        if entry.name not in outdated and not (ready / entry.name).exists():
            if entry.is_dir() and not entry.is_symlink():
                shutil.copytree(entry, ready / entry.name, symlinks=True, copy_function=_link)
            else:
                _link(entry, ready / entry.name)
    shutil.copymode(out, ready)
    if not _exchanged(ready, out):
        earlier = out.rename(ready.with_name("old"))
        try:
            ready.rename(out)
        except BaseException:
            earlier.rename(out)
            raise


def _move_in(ready: Path, out: Path, outdated: Collection[str]) -> None:
    new = {entry.name for entry in ready.iterdir()}
    for entry in list(out.iterdir()):
        if entry.name in outdated and (entry.is_dir() or entry.name not in new):
            entry.rename(ready.with_name(f"old {entry.name}"))
    for name in new:
        (ready / name).replace(out / name)


def _link(source: Path | str, target: Path | str) -> None:
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)


def _exchanged(one: Path, other: Path) -> bool:
    """Whether the system could swap the two at once."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    return bool(rename and not rename(_FROM_HERE, bytes(one), _FROM_HERE, bytes(other), _EXCHANGE))
