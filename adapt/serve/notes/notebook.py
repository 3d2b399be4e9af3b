"""A speaker's notes on the disk: a private folder for each, within their profile's."""

import logging
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from adapt.api.transcript import Word
from adapt.errors import AdaptError
from adapt.formats.files import write_atomically
from adapt.serve.notes.spoken_marks import marks_in, usual_marks
from adapt.serve.refusals import Refusal
from adapt.serve.speaker import Speaker

log = logging.getLogger(__name__)
ID = r"^[0-9a-f]{32}$"  # The page makes them, so that it can write while it is offline.
_FORMAT, _DESCRIPTION, _MARKS = 1, "note.json", "spoken-marks.txt"


class NoteRecording(BaseModel):
    """Its file is ID.audio, or while it is dictated, ID.pcm at its `rate`."""

    id: str = Field(pattern=ID)
    rate: int | None = None  # None if it came as a file
    language: str | None = None
    has_marks: bool = False  # whether punctuation is spoken in it
    is_open: bool = False
    seconds: float = 0.0
    words: list[Word] = []  # as they were heard, or as they were corrected since
    placed: float = 0.0  # seconds whose words are in the note's text
    unplaced: list[tuple[float, str]] = []  # the rest of its text in pieces, each with its time


class Note(BaseModel):
    format: int = Field(_FORMAT, le=_FORMAT)
    id: str = Field(pattern=ID)
    text: str = ""
    changed: float = 0.0  # seconds since 1970
    revision: int = 0
    writer: str = ""  # the browser's tab that wrote that revision
    recordings: list[NoteRecording] = []

    def recording(self, wanted: str) -> NoteRecording:
        for recording in self.recordings:
            if recording.id == wanted:
                return recording
        raise Refusal(404, "not_found", "There is no such recording.")


class Notebook:
    def __init__(self, speaker: Speaker) -> None:
        self.speaker, self._folder = speaker, speaker.folder.path / "notes"

    def notes(self) -> list[Note]:
        """The latest first. A damaged one stays on the disk, and costs no other."""
        notes = []
        for path in self._folder.glob(f"*/{_DESCRIPTION}"):
            try:
                notes.append(self.read(path.parent.name))
            except (AdaptError, Refusal) as error:
                log.warning("%s", error)
        return sorted(notes, key=lambda note: -note.changed)

    def read(self, note: str) -> Note:
        try:
            return Note.model_validate_json(
                (path := self._folder / note / _DESCRIPTION).read_bytes()
            )
        except FileNotFoundError:
            raise Refusal(404, "note_not_found", "This note has been deleted.") from None
        except ValidationError:
            raise AdaptError(f"{path} is damaged, or is of a later release") from None

    @contextmanager
    def changing(self, note: str, *, may_be_new: bool = False) -> Iterator[Note]:
        """It is on the disk when the block ends."""
        with self.speaker.lock:
            self.speaker.require_existence()
            path = self._folder / note / _DESCRIPTION
            is_new = may_be_new and not path.exists()
            yield (
                opened := Note(format=_FORMAT, id=note, changed=time.time())
                if is_new
                else self.read(note)
            )
            self._folder.mkdir(0o700, exist_ok=True)
            write_atomically(path, opened.model_dump_json().encode(), private=True)

    def audio_file(self, note: str, recording: str, *, is_open: bool = False) -> Path:
        return self._folder / note / f"{recording}.{'pcm' if is_open else 'audio'}"

    def delete(self, note: str) -> None:
        with self.speaker.lock:
            if (self._folder / note).is_dir():
                shutil.rmtree(self._folder / note)

    def delete_all(self) -> None:
        """Other files that a user has put there stay."""
        with self.speaker.lock:
            for path in self._folder.glob("*"):
                if re.match(ID, path.name):
                    self.delete(path.name)
            (self._folder / _MARKS).unlink(missing_ok=True)
            with suppress(OSError):
                self._folder.rmdir()

    @property
    def own_marks(self) -> list[str]:
        """The speaker's lines of spoken punctuation."""
        path = self._folder / _MARKS
        return path.read_text("utf-8").splitlines() if path.is_file() else []

    def set_own_marks(self, lines: list[str]) -> None:
        marks_in(lines)
        with self.speaker.lock:
            self.speaker.require_existence()
            self._folder.mkdir(0o700, exist_ok=True)
            content = "\n".join(filter(str.strip, lines)).encode(errors="replace")
            write_atomically(self._folder / _MARKS, content, private=True)

    def marks_of(self, recording: NoteRecording) -> dict[str, str]:
        return usual_marks() | marks_in(self.own_marks) if recording.has_marks else {}
