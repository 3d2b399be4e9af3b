"""A profile on the disk, which several programs may change, and any of them be killed.

Every change adds its new files, replaces the description in one step, and then removes the files
that are no longer named. So the folder always holds the old profile or the new one, and nothing of
the speaker's is ever written outside it.
"""

import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from adapt.api.profiles import description, format_1
from adapt.api.profiles.contents import Contents
from adapt.api.profiles.description import DESCRIPTION, FORMAT_VERSION, LEARNT, SPEECH, WRITING
from adapt.api.profiles.learnt import Weights
from adapt.api.profiles.stored_file import StoredFile
from adapt.errors import AdaptError, listing
from adapt.formats.checkpoint import Checkpoint, save_checkpoint
from adapt.formats.files import flush_names, is_writable, write_atomically
from adapt.formats.networks.folders import read_json
from adapt.formats.whole_folders import remove_abandoned

_LOCK = ".lock"
_UNWANTED = ".unwanted"  # It stands in for the description during a first save, and a deletion.
_OUR_FILE = re.compile(r"[0-9a-f]{32}\.\w+|\d{5}\.opus|\.[0-9a-f]{16}\.partial")


@dataclass(frozen=True)
class ProfileFolder:
    path: Path

    @property
    def holds_a_profile(self) -> bool:
        return (self.path / DESCRIPTION).is_file()

    @property
    def progress(self) -> Path:
        """Where a command that writes this folder keeps its place."""
        folder = self.path.resolve()
        return folder.with_name(f".{folder.name[:40]}.progress")

    def stamp(self) -> tuple[int, ...]:
        """It changes whenever the profile does."""
        with suppress(OSError):
            status = (self.path / DESCRIPTION).stat()
            return status.st_ino, status.st_mtime_ns, status.st_ctime_ns, status.st_size
        return ()

    def read(self, *, with_audio: bool = True) -> Contents:
        """It takes no lock, since it may not be allowed to write one."""
        while True:
            stamp = self.stamp()
            try:
                return self._read(with_audio)
            except (AdaptError, OSError):
                if self.stamp() == stamp:  # Otherwise a writer took its files away.
                    raise

    def check_free(self) -> None:
        """It must be new, empty or a profile's."""
        is_ours = self.holds_a_profile or (self.path / _UNWANTED).exists()
        if self.path.exists() and not (is_ours or self._is_empty()):
            raise AdaptError(
                f"{self.path} is in use: name a new folder, or one that holds a profile"
            )
        if not is_writable(self.path):
            raise AdaptError(f"cannot write {self.path}: name a folder that may be written to")

    def save(
        self, contents: Contents, *, keep_speech: bool, keep_writing: bool, replace: bool
    ) -> None:
        """As `Profile.save`."""
        self.check_free()
        with self._locked():
            stored = None if replace or not self.holds_a_profile else self.read(with_audio=False)
            is_kin = stored is not None and contents.is_kin_of(stored)
            keeps_all = is_kin and keep_speech and keep_writing
            if stored and not keeps_all and (lost := contents.lacking(stored)):
                raise AdaptError(
                    f"{self.path} keeps recordings or writing that this profile lacks, and would "
                    f"lose them: {listing(lost, 3)}. To add to it, load it and pass it to `enroll` "
                    "as `profile`. To start afresh, save with replace=True"
                )
            contents = contents.joined(stored) if stored and is_kin else contents
            self._write(contents.as_saved(keep_speech=keep_speech, keep_writing=keep_writing))

    def update(self, change: Callable[[Contents], Contents]) -> None:
        """No other writer comes between the reading and the writing."""
        self._require_a_profile()
        with self._locked():
            self._write(change(self.read(with_audio=False)))

    def delete(self, *other_files: str) -> None:
        """Of a link, only the link. Files that the user has put into the folder stay."""
        if self.path.is_symlink():
            self.path.unlink()
            return
        with self._locked(may_go=True):
            for name in other_files:
                (self.path / name).unlink(missing_ok=True)
            shutil.rmtree(self.progress, ignore_errors=True)
            (self.path / DESCRIPTION).replace(self.path / _UNWANTED)

    def tidy(self) -> None:
        """Removes what a killed writer left, and finishes a deletion."""
        if not (self.holds_a_profile or (self.path / _UNWANTED).exists()):
            return
        with self._locked(may_go=True):
            if not self.holds_a_profile:
                return
            if read_json(self.path / DESCRIPTION).get("format") != 1:
                self._sweep(self.read(with_audio=False))
            else:
                remove_abandoned(self.path)

    def _read(self, with_audio: bool) -> Contents:
        self._require_a_profile()
        content = read_json(path := self.path / DESCRIPTION)
        try:
            if content["format"] > FORMAT_VERSION:
                raise AdaptError(
                    f"{self.path} is a profile of format {content['format']}, and this release "
                    f"reads up to {FORMAT_VERSION}; upgrade adapt-asr"
                )
            if content["format"] == 1:
                return format_1.contents_of(content, self.path)
            return description.contents_of(content, self.path, with_audio=with_audio)
        except AdaptError:
            raise
        except (LookupError, TypeError, ValueError) as error:
            raise AdaptError(f"{path} is damaged ({error!r})") from None

    def _require_a_profile(self) -> None:
        if not self.holds_a_profile:
            raise AdaptError(f"{self.path} is not a profile: it has no {DESCRIPTION}")

    def _is_empty(self) -> bool:
        return self.path.is_dir() and all(
            entry.name == _LOCK or entry.name.startswith(".partial-")
            for entry in self.path.iterdir()
        )

    @contextmanager
    def _locked(self, *, may_go: bool = False) -> Iterator[None]:
        """A folder that is left without a profile keeps no file of ours, and perhaps goes."""
        may_go = may_go or not self.path.exists()
        try:
            self.path.mkdir(0o700, parents=True, exist_ok=True)
            try:
                with FileLock(self.path / _LOCK, mode=0o600):
                    try:
                        yield
                    finally:
                        if not self.holds_a_profile and (self.path / _UNWANTED).exists():
                            self._sweep(None)
            finally:
                with suppress(OSError):
                    if not self.holds_a_profile:
                        (self.path / _LOCK).unlink(missing_ok=True)
                        if may_go:
                            self.path.rmdir()
        except OSError as error:
            raise AdaptError(f"cannot write {self.path}: {error.strerror or error}") from error

    def _write(self, contents: Contents) -> None:
        private, added = bool(contents.given.parts), list[Path]()
        if not self.holds_a_profile:
            (self.path / _UNWANTED).touch()
        stamp = self.stamp()
        try:
            for name, content in description.files_of(contents):
                if not (path := self.path / name).exists():
                    added.append(path)
                    _write_file(path, content, private)
            for folder in {path.parent for path in added}:
                flush_names(folder)
            write_atomically(
                self.path / DESCRIPTION, description.described(contents), private=private
            )
        except BaseException:
            for path in added if self.stamp() == stamp else ():
                path.unlink(missing_ok=True)
            raise
        flush_names(self.path)
        self._sweep(contents)

    def _sweep(self, contents: Contents | None) -> None:
        wanted = (
            {self.path / name for name, _ in description.files_of(contents)} if contents else ()
        )
        parts = self.path / SPEECH, self.path / WRITING, self.path / LEARNT
        for path in (path for folder in parts for path in folder.glob("*")):
            if _OUR_FILE.fullmatch(path.name) and path not in wanted:
                if path.parent.name == SPEECH:  # A stopped command may have learnt from it.
                    shutil.rmtree(self.progress, ignore_errors=True)
                path.unlink()
        for folder in parts:
            with suppress(OSError):
                folder.rmdir()
        remove_abandoned(self.path)
        unfinished = (x for x in self.path.glob(".*.partial") if _OUR_FILE.fullmatch(x.name))
        for path in (*unfinished, self.path / format_1.WEIGHTS, self.path / _UNWANTED):
            path.unlink(missing_ok=True)


def _write_file(path: Path, content: StoredFile | Weights, private: bool) -> None:
    path.parent.mkdir(exist_ok=True)
    if private:
        with suppress(OSError):  # A memory stick's file system has no owners.
            path.parent.chmod(0o700)
    if isinstance(content, Weights):
        save_checkpoint(path, Checkpoint(content.named_tensors()), private=private)
    elif content.content is None:
        raise AdaptError(f"the recording {path} is missing")
    else:
        write_atomically(path, content.content, private=private)
