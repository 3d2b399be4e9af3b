"""Fetching a corpus's original release."""

import hashlib
import http.client
import logging
import shutil
import tarfile
import urllib.request
from pathlib import Path

from rich.console import Console
from rich.progress import DownloadColumn, Progress

from adapt.data.cache import cached_folder
from adapt.errors import AdaptError

log = logging.getLogger(__name__)
_TIMEOUT_SECONDS = 30
_BLOCK_BYTES = 1 << 20


def download_release(name: str, url: str, sha256: str | None) -> Path:
    """The folder `name` of the tar archive at `url`, which is fetched once."""

    def fill(folder: Path) -> None:
        archive = folder.with_name("archive")
        log.info("Downloading %s", url)
        digest = _fetch(url, archive)
        if sha256 and digest != sha256:
            raise AdaptError(
                f"{url} has SHA-256 {digest}, not {sha256}. If you trust it, set data.sha256 to "
                "that value"
            )
        _unpack(archive, folder, url)
        if not (folder / name).is_dir():
            raise AdaptError(f"{url} holds no folder named {name}")

    return cached_folder(f"{name}-{hashlib.sha256(url.encode()).hexdigest()[:8]}", fill) / name


def _fetch(url: str, target: Path) -> str:
    columns = (*Progress.get_default_columns(), DownloadColumn())
    progress = Progress(*columns, console=Console(stderr=True), transient=True)
    checksum = hashlib.sha256()
    try:
        with (
            urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response,
            target.open("wb") as file,
            progress,
        ):
            task = progress.add_task("download", total=getattr(response, "length", None))
            while block := response.read(_BLOCK_BYTES):
                file.write(block)
                checksum.update(block)
                progress.advance(task, len(block))
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise AdaptError(
            f"cannot download {url} ({getattr(error, 'reason', error)}). If this machine is "
            "offline, unpack that archive here by other means and pass data.root=FOLDER"
        ) from error
    return checksum.hexdigest()


def _unpack(archive: Path, folder: Path, url: str) -> None:
    """Plain files only, and only inside `folder`."""
    try:
        with tarfile.open(archive) as tar:
            for member in tar:
                target = folder / member.name
                if not target.resolve().is_relative_to(folder.resolve()):
                    raise AdaptError(f"{url} would write outside its folder: {member.name}")
                if member.isfile() and (content := tar.extractfile(member)):
                    target.parent.mkdir(parents=True, exist_ok=True)
                    with target.open("wb") as file:
                        shutil.copyfileobj(content, file)
    except (tarfile.TarError, EOFError) as error:
        raise AdaptError(f"{url} is not a whole tar archive: {error}") from error
