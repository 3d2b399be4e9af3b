"""Reading and writing whole files."""

import hashlib
import mmap
import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

from adapt.errors import AdaptError

_MAPPED_FROM = 1 << 16  # bytes


def map_bytes(path: Path) -> bytes | mmap.mmap:
    """The content. Of a large file, only what is looked at is read."""
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size < _MAPPED_FROM:
                return file.read()
            return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    except OSError as error:
        raise AdaptError(f"cannot read {path}: {error.strerror}") from error


@contextmanager
def atomic_file(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """Whatever happens on the way, `path` holds either its old content or all of the new.

    A `private` file is never readable but by its owner.
    """
    partial = path.with_name(f".{secrets.token_hex(8)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.touch(0o600 if private else 0o666)
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise AdaptError(f"cannot write {path}: {error.strerror}") from error


def write_atomically(path: Path, content: bytes, *, private: bool = False) -> None:
    with atomic_file(path, private=private) as file:
        file.write(content)


def flush_names(folder: Path) -> None:
    """A new file's name is safe from a power cut only once its folder has been written too."""
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def is_writable(folder: Path) -> bool:
    """Whether files can be put in it, once it and its parents are made."""
    nearest = next(
        ancestor
        for ancestor in (folder.absolute(), *folder.absolute().parents)
        if ancestor.exists()
    )
    return nearest.is_dir() and os.access(nearest, os.W_OK)


def digest_of(paths: Iterable[Path]) -> str:
    whole = hashlib.sha256()
    for path in filter(Path.is_file, paths):
        with path.open("rb") as file:
            whole.update(hashlib.file_digest(file, "sha256").digest())
    return whole.hexdigest()


def file_name(key: str) -> str:
    """With any character that a path would act on percent-encoded."""
    return "".join(c if c.isalnum() else quote(c, safe="") for c in key)
