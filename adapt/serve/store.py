"""The speakers of one server, on disk.

Each subfolder is a profile, as `Profile.save` writes it. Under `.takes`, a folder of the same name
has that speaker's name, recordings and last verdict. Folders and files get random names, so that
nothing a user types becomes a path.
"""

import json
import os
import secrets
import shutil
import threading
import time
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from adapt.api.model import Model
from adapt.api.profile import DESCRIPTION, Profile
from adapt.errors import AdaptError
from adapt.formats.files import write_atomically
from adapt.serve.refusals import Refusal

DEFAULT, STOCK = "whisper-1", "stock"  # as the `model` of a request
_TAKES, _NOTES, _ORIGIN, _CHOICE = ".takes", "speaker.json", "origin", "default.json"
_LONGEST_NAME = 80


@dataclass(frozen=True)
class Take:
    id: str  # They sort by time.
    text: str | None
    seconds: float


class Speaker:
    """Its methods may be called from any thread."""

    def __init__(self, root: Path, folder: str) -> None:
        self.id, self.profile_folder, self.folder = folder, root / folder, root / _TAKES / folder
        self.lock, self.is_deleted = threading.RLock(), False
        self._loaded: tuple[tuple[int, int], Profile] | None = None
        self.name: str = self.notes.get("name", folder)

    @property
    def notes(self) -> dict[str, Any]:
        with suppress(FileNotFoundError):
            return json.loads((self.folder / _NOTES).read_bytes())
        return {}

    def note(self, **changes: Any) -> None:
        with self.lock:
            self._write(_NOTES, json.dumps(self.notes | changes).encode())

    @property
    def profile(self) -> Profile:
        """It is read again if another program has replaced it."""
        with self.lock:
            self._require_existence()
            status = (self.profile_folder / DESCRIPTION).stat()
            if self._loaded is None or self._loaded[0] != (status.st_ino, status.st_mtime_ns):
                self._loaded = (
                    (status.st_ino, status.st_mtime_ns),
                    Profile.load(self.profile_folder),
                )
            return self._loaded[1]

    def set_words(self, words: Iterable[str]) -> None:
        with self.lock:
            self.profile.with_words(words).save(self.profile_folder)

    def origin(self) -> Profile | None:
        """What the takes are learnt on top of: a profile that was made elsewhere, if it was one."""
        with self.lock:
            if self.profile.recordings and _mark_of(self.profile) not in self.notes.get(
                "trained", ()
            ):
                self.profile.save(self.folder / _ORIGIN)
            return Profile.load(self.folder / _ORIGIN) if (self.folder / _ORIGIN).exists() else None

    def adopt(self, trained: Profile) -> None:
        """With the word list as it is now. It keeps no speech, so a deleted take is really gone."""
        with self.lock:
            words, ours = self.profile.words, self.notes.get("trained", [])
            # The last one stays noted, in case the save below does not happen.
            self.note(
                trained=[*(x for x in ours if x == _mark_of(self.profile)), _mark_of(trained)]
            )
            trained.with_words(words).save(self.profile_folder, keep_speech=False)

    def takes(self) -> list[Take]:
        with self.lock:
            return [
                Take(**json.loads(x.read_bytes())) for x in sorted(self.folder.glob("take-*.json"))
            ]

    def audio_of(self, take: str) -> Path:
        if take not in {own.id for own in self.takes()}:
            raise Refusal(404, "take_not_found", "There is no such recording.")
        return self.folder / f"{take}.audio"

    def add_take(self, audio: bytes, text: str | None, seconds: float) -> Take:
        """It is on the disk when this returns. Its text comes last, and makes it a take."""
        take = Take(f"take-{time.time_ns():020}-{secrets.token_hex(2)}", text, round(seconds, 2))
        with self.lock:
            try:
                self._write(f"{take.id}.audio", audio)
                self._write(f"{take.id}.json", json.dumps(asdict(take)).encode())
            except Refusal:
                for path in self.folder.glob(f"{take.id}.*"):
                    path.unlink()
                raise
        return take

    def delete_take(self, take: str) -> None:
        with self.lock:
            audio = self.audio_of(take)
            audio.with_suffix(".json").unlink()
            audio.unlink(missing_ok=True)
            if verdict := self.notes.get("verdict"):
                self.note_verdict(verdict)

    def note_verdict(self, verdict: dict[str, Any]) -> None:
        """Without the sentences of takes that have been deleted."""
        with self.lock:
            kept = {f"{take.id}.audio" for take in self.takes()}
            sentences = [
                own
                for own in verdict["sentences"]
                if own["recording"] in kept or not own["recording"].startswith("take-")
            ]
            self.note(verdict=verdict | {"sentences": sentences})

    def delete(self) -> None:
        """The audio goes first, so that none is left without its speaker."""
        with self.lock:
            self.is_deleted = True
            if self.folder.exists():
                shutil.rmtree(self.folder)
            if self.profile_folder.is_symlink():
                self.profile_folder.unlink()
            else:
                shutil.rmtree(self.profile_folder)

    def _write(self, name: str, content: bytes) -> None:
        with self.lock:
            self._require_existence()
            try:
                write_atomically(self.folder / name, content)
                _flush(self.folder)
            except (AdaptError, OSError) as error:
                raise Refusal(507, "not_saved", f"Nothing was saved: {error}") from error

    def _require_existence(self) -> None:
        if self.is_deleted:
            raise Refusal(404, "speaker_not_found", "This speaker has been deleted.")


class Store:
    def __init__(self, root: Path, model: Model) -> None:
        self.root, self.stock = root, model.enroll([], words=[])
        self._speakers: dict[str, Speaker] = {}
        self._lock = threading.RLock()
        root.mkdir(parents=True, exist_ok=True)
        (root / _TAKES).mkdir(mode=0o700, exist_ok=True)
        for audio in root.glob(f"{_TAKES}/*/take-*.audio"):  # A kill came before its text did.
            if not audio.with_suffix(".json").exists():
                audio.unlink()
        for unfinished in root.glob(f"{_TAKES}/*/.*.partial"):
            unfinished.unlink()

    def speakers(self) -> list[Speaker]:
        """As the folder is now, so a profile that is copied into it serves at once."""
        with self._lock:
            found = (x.parent.name for x in self.root.glob(f"[!.]*/{DESCRIPTION}"))
            self._speakers = {x: self._speakers.get(x) or Speaker(self.root, x) for x in found}
            return sorted(self._speakers.values(), key=lambda own: own.name.casefold())

    def speaker(self, name: str) -> Speaker:
        """By its folder's name or its own."""
        with self._lock:
            known = self._speakers.get(name)
            if known and (known.profile_folder / DESCRIPTION).exists():
                return known
            for own in sorted(self.speakers(), key=lambda own: own.id != name):
                if own.id == name or _folded(own.name) == _folded(name):
                    return own
        raise Refusal(
            404, "model_not_found", f"There is no speaker {name[:_LONGEST_NAME]!r}.", "model"
        )

    def profile_for(self, model: str) -> Profile:
        speaker = (
            None if model == STOCK else self.default() if model == DEFAULT else self.speaker(model)
        )
        return self.stock if speaker is None else speaker.profile

    def default(self) -> Speaker | None:
        """The one that was chosen, or that in the folder `default`, or else the only one."""
        speakers, chosen = {own.id: own for own in self.speakers()}, "default"
        with suppress(FileNotFoundError):
            chosen = json.loads((self.root / _TAKES / _CHOICE).read_bytes())
        return speakers.get(chosen) or (
            next(iter(speakers.values())) if len(speakers) == 1 else None
        )

    def choose_default(self, speaker: Speaker) -> None:
        write_atomically(self.root / _TAKES / _CHOICE, json.dumps(speaker.id).encode())

    def create(self, name: str) -> Speaker:
        name = " ".join(unicodedata.normalize("NFC", name).split())
        if not 0 < len(name) <= _LONGEST_NAME or any(
            unicodedata.category(x) in ("Cc", "Cs") for x in name
        ):
            raise Refusal(400, "invalid_name", f"A name has 1 to {_LONGEST_NAME} letters.", "name")
        with self._lock:
            taken = (text for own in self.speakers() for text in (own.id, own.name))
            if _folded(name) in map(_folded, (DEFAULT, STOCK, *taken)):
                raise Refusal(409, "name_taken", f"The name {name} is already in use.", "name")
            if (usual := self.default()) is not None:  # Apps keep the speaker that they had.
                self.choose_default(usual)
            speaker = Speaker(self.root, f"speaker-{secrets.token_hex(6)}")
            speaker.note(name=name)
            speaker.profile_folder.mkdir(mode=0o700)
            self.stock.save(speaker.profile_folder)
            return self.speaker(speaker.id)


def _mark_of(profile: Profile) -> list[str]:
    return [own.digest for own in profile.recordings]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _flush(folder: Path) -> None:
    """A new file's name is safe only once its folder has been written too."""
    if os.name == "posix":
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
