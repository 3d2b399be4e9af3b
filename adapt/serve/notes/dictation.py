"""Dictating into a note. The page may send any piece again, and either side may be restarted.

Audio is on the disk before it is acknowledged. Text goes to the page in pieces, each with a time,
and the page saves with the note up to which time it has placed them. So whatever is interrupted,
recognition goes on from that time, and no word is lost or comes twice.
"""

import io
import os
import threading
import time
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
import torch

from adapt.api.stream import Update
from adapt.api.transcript import Word
from adapt.errors import AdaptError
from adapt.formats.audio.resampling import resample_read
from adapt.formats.files import write_atomically
from adapt.serve.notes.notebook import Notebook, NoteRecording
from adapt.serve.notes.spoken_marks import SpokenMarks
from adapt.serve.refusals import Refusal
from adapt.serve.service import Service

_KEPT_RATE, _BYTES_AT_ONCE = 16000, 1 << 22
_IDLE_SECONDS = 120.0  # after which a dictation's stream is dropped


class _Dictation:
    """The recognition of one open recording, from the time `start` on."""

    def __init__(
        self, service: Service, book: Notebook, recording: NoteRecording, start: float
    ) -> None:
        assert recording.rate is not None
        profile = service.ready(book.speaker.profile, recording.language, [])
        marks = book.marks_of(recording)  # Unless they are listed, "comma" becomes "come or".
        self._stream = service.model.stream(
            recording.rate, profile=profile, words=list(marks), decoding=service.decoding
        )
        self._marks = SpokenMarks(marks, profile.language)
        self._start, self._read, self._final = start, 2 * round(start * recording.rate), 0
        self._earlier = [word for word in recording.words if word.end <= start]
        self.words, self.pieces, self.partial = list(self._earlier), list[tuple[float, str]](), ""
        self.lock, self.used = threading.Lock(), time.monotonic()

    def hear(self, audio: Path, *, ends: bool) -> None:
        """All that its file has gained."""
        with audio.open("rb") as file:
            file.seek(self._read)
            while content := file.read(_BYTES_AT_ONCE):
                self._read += len(content)
                self._note(self._stream.feed(content))
        if ends:
            transcript = self._stream.finish()
            self._note(Update(transcript.text, seconds=transcript.seconds))
            self.words = [*self._earlier, *map(self._in_recording, transcript.words)]
        self.used = time.monotonic()

    def _note(self, update: Update) -> None:
        self.words += map(self._in_recording, update.new_words)
        piece, self._final = update.final[self._final :], len(update.final)
        if piece := self._marks(piece, ends=update.speech is None):
            latest = max(self._start, *(x[0] for x in self.pieces[-1:]), 0.0) + 0.001
            ended = self.words[-1].end if update.speech else self._start + update.seconds
            self.pieces.append((round(max(latest, ended), 3), piece))
        self.partial = copy(self._marks)(update.partial, ends=True)

    def _in_recording(self, word: Word) -> Word:
        start, end = (round(self._start + time, 3) for time in (word.start, word.end))
        return replace(word, start=start, end=end)


class Dictations:
    """Those that are under way. One that is dropped from here goes on from its files."""

    def __init__(self, service: Service) -> None:
        self._service, self._live, self._lock = service, dict[Path, _Dictation](), threading.Lock()

    def receive(
        self,
        book: Notebook,
        note: str,
        begun: NoteRecording,
        offset: int,
        audio: bytes,
        *,
        ends: bool,
    ) -> dict[str, Any]:
        """`audio` begins at that `offset`, in bytes. The answer has the text after `placed`.

        If some audio before it is missing, it is not taken, and `received` says where to go on.
        """
        path = book.audio_file(note, begun.id, is_open=True)
        if not path.exists():  # Its note may have been deleted meanwhile.
            self._live.pop(path, None)
        if (dictation := self._live.get(path)) is None:
            with book.changing(note, may_be_new=True) as opened:
                if all(recording.id != begun.id for recording in opened.recordings):
                    opened.recordings.append(begun.model_copy(update={"is_open": True}))
                recording = opened.recording(begun.id)
                if recording.is_open:  # The first may have been one that the model lacks.
                    recording.language = begun.language
            if not recording.is_open:
                return _answer(offset + len(audio), recording.unplaced, begun.placed, "", True)
            self._append(path, recording.rate, offset, audio)  # It is safe, whatever follows.
            dictation = self._started(path, book, recording, max(begun.placed, recording.placed))
        with dictation.lock:
            if self._live.get(path) is dictation:  # Otherwise an earlier request has just ended it.
                received = self._append(path, begun.rate, offset, audio)
                dictation.hear(path, ends=(ends := ends and received >= offset + len(audio)))
                if ends:
                    self._close(book, note, begun, dictation)
                return _answer(received, dictation.pieces, begun.placed, dictation.partial, ends)
        return self.receive(book, note, begun, offset, audio, ends=ends)

    def words_in(self, book: Notebook, note: str, recording: NoteRecording) -> list[Word]:
        dictation = self._live.get(book.audio_file(note, recording.id, is_open=True))
        return list(dictation.words) if dictation else recording.words

    def _started(
        self, path: Path, book: Notebook, recording: NoteRecording, start: float
    ) -> _Dictation:
        dictation = _Dictation(self._service, book, recording, start)
        with self._lock:
            earliest = time.monotonic() - _IDLE_SECONDS
            self._live = {
                key: other
                for key, other in self._live.items()
                if other.used > earliest or other.lock.locked()
            }
            if len(self._live) >= self._service.limits.waiting:
                raise Refusal(429, "queue_full", "Too many people are dictating.")
            return self._live.setdefault(path, dictation)

    def _append(self, path: Path, rate: int | None, offset: int, audio: bytes) -> int:
        """How many bytes the file then has."""
        minutes = self._service.limits.minutes
        if audio and offset + len(audio) > 120 * minutes * min(rate or 0, 96_000):
            raise Refusal(413, "audio_too_long", f"A dictation may last {minutes:g} minutes.")
        try:
            path.touch(0o600)
            with path.open("ab") as file:
                if offset <= file.tell() < offset + len(audio):
                    file.write(audio[file.tell() - offset :])
                    file.flush()
                    os.fsync(file.fileno())
                return file.tell()
        except OSError as error:
            raise AdaptError(f"cannot write {path}: {error.strerror}") from error

    def _close(
        self, book: Notebook, note: str, begun: NoteRecording, dictation: _Dictation
    ) -> None:
        path, rate = book.audio_file(note, begun.id, is_open=True), begun.rate or _KEPT_RATE
        content, count = _as_flac(path, rate), path.stat().st_size // 2
        with book.changing(note) as opened:
            write_atomically(book.audio_file(note, begun.id), content, private=True)
            recording = opened.recording(begun.id)
            recording.is_open, recording.seconds = False, round(count / rate, 3)
            recording.words = dictation.words
            recording.unplaced = [
                piece for piece in dictation.pieces if piece[0] > recording.placed
            ]
        path.unlink()
        with self._lock:
            self._live.pop(path, None)


def _answer(
    received: int, pieces: list[tuple[float, str]], placed: float, partial: str, has_ended: bool
) -> dict[str, Any]:
    new = [piece for piece in pieces if piece[0] > placed]
    words = {"text": "".join(text for _, text in new), "placed": new[-1][0] if new else placed}
    return {"received": received, **words, "partial": partial, "has_ended": has_ended}


def _as_flac(path: Path, rate: int) -> bytes:
    def read(start: int, stop: int) -> torch.Tensor:
        return torch.from_numpy(
            np.fromfile(path, "<i2", stop - start, offset=2 * start) / np.float32(2**15)
        )

    count = path.stat().st_size // 2
    samples = resample_read(read, count, rate, _KEPT_RATE) if count else torch.zeros(1)
    soundfile.write(file := io.BytesIO(), samples.clamp(-1, 1).numpy(), _KEPT_RATE, format="FLAC")
    return file.getvalue()
