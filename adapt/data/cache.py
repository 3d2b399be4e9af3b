"""The folder that keeps downloaded and synthesised corpora."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from adapt.errors import AdaptError


def cached_folder(name: str, fill: Callable[[Path], None]) -> Path:
    """The cache's folder `name`. It appears whole or not at all, once `fill` has written it."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "adapt"
    folder = Path(os.environ.get("ADAPT_CACHE") or default) / name
    if folder.is_dir():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent, prefix=f".{name}.") as scratch:
            partial = Path(scratch) / name
            partial.mkdir()
            fill(partial)
            partial.rename(folder)
    except OSError as error:
        if not folder.is_dir():  # Otherwise another process got there first.
            raise AdaptError(f"cannot write {folder}: {error}; ADAPT_CACHE moves it") from error
    return folder
