"""Plain records of what was said, and of where its audio is."""

import hashlib
import subprocess
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from torch import Tensor

from adapt.errors import AdaptError
from adapt.formats.audio import Seconds, read_audio
from adapt.kernels.threads import parallel_map


@dataclass(frozen=True)
class Recording:
    """An audio file, or a shell command that prints one."""

    source: Path | str

    def open(self) -> Path | bytes:
        if isinstance(self.source, Path):
            return self.source
        done = subprocess.run(
            self.source, shell=True, capture_output=True, stdin=subprocess.DEVNULL
        )
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip()[-200:]
            raise AdaptError(f"`{self.source}` failed with status {done.returncode}: {cause}")
        return done.stdout

    def digest(self) -> str:
        """Of the content, so that a corpus can move without being taken for another."""
        try:
            if isinstance(opened := self.open(), bytes):
                return hashlib.sha256(opened).hexdigest()
            with opened.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except (OSError, AdaptError):
            return "unreadable"


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    words: tuple[str, ...] | None  # None when there is no transcript
    recording: Recording | None  # None when the corpus lists no audio for it
    start: Seconds = 0.0
    end: Seconds | None = None
    channel: int = 0

    def load(self) -> tuple[Tensor, int]:
        """Samples and their rate."""
        if self.recording is None:
            raise AdaptError("it has a transcript, but no audio is listed for it")
        return read_audio(self.recording.open(), self.start, self.end, self.channel)


def as_id(name: str) -> str:
    """Ids are single words in hyp.txt and in Kaldi's tables, and any file name can become one."""
    readable = name.encode(errors="backslashreplace").decode()
    return "_".join(unicodedata.normalize("NFC", readable).split())


def describe_audio(utterances: Sequence[Utterance]) -> list[object]:
    """All that the utterances' features depend on, as plain values."""
    recordings = list({u.recording: None for u in utterances if u.recording})
    digests = dict(zip(recordings, parallel_map(Recording.digest, recordings), strict=True))
    return [
        (u.id, u.speaker, u.recording and digests[u.recording], u.start, u.end, u.channel)
        for u in utterances
    ]
