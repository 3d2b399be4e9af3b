"""Files of a model on the Hugging Face Hub, by way of the hub's cache.

A model that the cache holds whole is used as it is, with no word to the hub. So its weights, on
which profiles stand, change only when a user asks for a branch, as in `name@main`.
"""

import logging
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple, Self

from adapt.errors import AdaptError, require_extra
from adapt.formats.files import write_atomically

log = logging.getLogger(__name__)
_NAME = re.compile(r"(\w[\w.-]*/\w[\w.-]*)(?:@(\w[\w.-]*(?:/\w[\w.-]*)*))?")
_COMMIT = re.compile("[0-9a-f]{40}")
_PATIENCE, _PATIENCE_WITH_A_COPY = 60, 5  # seconds, for the hub's first answer


class HubName(NamedTuple):
    """`owner/name`, or `owner/name@revision` with a commit, a tag or a branch."""

    repository: str
    revision: str | None = None

    @classmethod
    def of(cls, source: str) -> Self | None:
        """None for a folder, or for a missing place in one."""
        match = _NAME.fullmatch(source)
        return cls(*match.groups()) if match and not Path(match[1]).parent.exists() else None

    def __str__(self) -> str:
        return "@".join(filter(None, self))

    @property
    def is_a_commit(self) -> bool:
        return bool(_COMMIT.fullmatch(self.revision or ""))

    def cached(self) -> list[Path]:
        """The snapshots that it may mean, the one that it last meant first. Some may be partial."""
        known = self._last_meant()
        others = [] if self.revision else self._folder().glob("snapshots/*")
        newest_first = sorted(others, key=lambda snapshot: -snapshot.stat().st_mtime)
        return list(dict.fromkeys([known, *newest_first] if known else newest_first))

    def snapshot(
        self,
        patterns: Sequence[str],
        is_whole: Callable[[Path], bool],
        is_usable: Callable[[Path], bool] = lambda _: False,
    ) -> Path:
        """The cache's folder of one commit, which is named after it.

        Unless that `is_whole`, the files that match a pattern arrive, in the order of the patterns.
        Without the hub, the last snapshot serves that is whole or, failing that, `is_usable`.
        """
        known = self._last_meant()
        if known and (self.is_a_commit or not self.revision) and is_whole(known):
            return known
        cached = self.cached()
        copy = next(filter(is_whole, cached), None) or next(filter(is_usable, cached), None)
        try:
            fresh = self._downloaded(patterns, _PATIENCE_WITH_A_COPY if copy else _PATIENCE)
        except Exception as error:  # Its HTTP library's errors pass through huggingface_hub.
            if copy is None:
                raise AdaptError(self._advice(error)) from error
            log.info("%s could not be had from the hub, so the copy in the cache is used", self)
            return copy
        # Only now, so that an interrupted update leaves the earlier snapshot in use.
        if is_usable(fresh) and not self.is_a_commit and fresh != known:
            write_atomically(self._reference(), fresh.name.encode())
        return fresh

    def _folder(self) -> Path:
        require_extra(f"{self} is not a folder, and to load it from the hub", "huggingface_hub")
        from huggingface_hub import constants, file_download

        name = file_download.repo_folder_name(repo_id=self.repository, repo_type="model")
        return Path(constants.HF_HUB_CACHE, name)

    def _reference(self) -> Path:
        return self._folder() / "refs" / (self.revision or "main")

    def _last_meant(self) -> Path | None:
        with suppress(OSError):
            commit = self.revision if self.is_a_commit else self._reference().read_text().strip()
            if commit and (snapshot := self._folder() / "snapshots" / commit).is_dir():
                return snapshot
        return None

    def _downloaded(self, patterns: Sequence[str], patience: float) -> Path:
        """File by file, since `snapshot_download` needs a listing that some mirrors lack."""
        from huggingface_hub import HfApi, utils

        hub = HfApi()
        model = hub.model_info(self.repository, revision=self.revision, timeout=patience)
        snapshot = self._folder() / "snapshots" / str(model.sha)
        listed = [file.rfilename for file in model.siblings or []]
        wanted = (file for pattern in patterns for file in listed if fnmatch(file, pattern))
        is_told = sys.stderr.isatty() and log.isEnabledFor(logging.INFO)  # as in the commands
        with ExitStack() as quiet:
            if not (is_told or utils.are_progress_bars_disabled()):
                utils.disable_progress_bars()
                quiet.callback(utils.enable_progress_bars)
            for file in (file for file in wanted if not (snapshot / file).is_file()):
                hub.hf_hub_download(self.repository, file, revision=model.sha)
        return snapshot

    def _advice(self, error: Exception) -> str:
        from huggingface_hub import errors

        if isinstance(error, errors.GatedRepoError):
            return f"{self} is gated: accept its terms on the hub, and log in"
        if isinstance(error, errors.RevisionNotFoundError):
            return f"{self.repository} has no revision {self.revision}"
        if isinstance(error, errors.RepositoryNotFoundError):
            return (
                f"{self} is neither a folder nor a model on the Hugging Face Hub; for a private "
                "one, log in"
            )
        return (
            f"{self} is not a folder, is not whole in the cache, and could not be downloaded "
            f"({type(error).__name__}). Connect to the network once, or name a folder"
        )
