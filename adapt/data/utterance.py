"""Plain records of what was said, and of where its audio is."""

import hashlib
import logging
import subprocess
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from adapt.errors import AdaptError, listing
from adapt.formats.audio import Seconds, read_audio, reading_mark
from adapt.kernels.core.threads import parallel_map

log = logging.getLogger(__name__)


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

    def digest(self, channel: int | None = None) -> str:
        """Of the content, so that a corpus can move without being taken for another."""
        try:
            mark = reading_mark(opened := self.open(), channel)
            if isinstance(opened, bytes):
                return hashlib.sha256(opened).hexdigest() + mark
            with opened.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest() + mark
        except (OSError, AdaptError):
            return "unreadable"


@dataclass(frozen=True)
class StoredFeatures:
    """A matrix in a Kaldi archive."""

    archive: Recording
    offset: int
    spans: str  # of rows and columns

    def load(self, dimension: int | None = None) -> Tensor:
        """(T, dimension)."""
        from adapt.formats.kaldi.archives import read_matrix_at  # Its package has Kaldi's models.

        matrix = read_matrix_at(self.archive.open(), self.offset, self.spans)
        frames, place = torch.from_numpy(matrix).float(), f"{self.archive.source}:{self.offset}"
        if not frames.isfinite().all():
            raise AdaptError(f"{place} holds values that are NaN or infinite")
        if len(frames) and dimension not in (None, frames.shape[1]):
            raise AdaptError(
                f"{place} has {frames.shape[1]} values a frame, not {dimension}: set "
                "features.extractor.cepstra, or features=fbank and features.extractor.mel_bins"
            )
        return frames if len(frames) else frames.new_zeros(0, dimension or 0)

    def digest(self, channel: int | None = None) -> str:
        try:
            frames = self.load()
        except AdaptError:
            return "unreadable"
        return f"{tuple(frames.shape)} {hashlib.sha256(frames.numpy().tobytes()).hexdigest()}"


@dataclass(frozen=True)
class Utterance:
    id: str
    speaker: str
    words: tuple[str, ...] | None  # None when there is no transcript
    recording: Recording | None  # None when the corpus lists no audio for it
    start: Seconds = 0.0
    end: Seconds | None = None
    channel: int | None = None  # None for the first that holds speech
    features: StoredFeatures | None = None  # in place of a recording

    def load(self) -> tuple[Tensor, int]:
        """Samples and their rate."""
        return read_audio(self.source(), self.start, self.end, self.channel)

    def source(self) -> Path | bytes:
        """The file that holds its audio, or what its command prints."""
        if self.features:
            raise AdaptError("its folder has features but no wav.scp, and this needs audio")
        if self.recording is None:
            raise AdaptError("it has a transcript, but no audio is listed for it")
        return self.recording.open()


def as_id(name: str) -> str:
    """Ids are single words in hyp.txt and in Kaldi's tables, and any file name can become one."""
    readable = name.encode(errors="surrogateescape").decode(errors="backslashreplace")
    return "_".join(unicodedata.normalize("NFC", readable).split())


def names_its_speaker(utterance: Utterance) -> bool:
    """Where a list or a folder names none, the utterance or its file stands in for one."""
    file = utterance.recording.source if utterance.recording else None
    stand_ins = utterance.id, as_id(file.stem) if isinstance(file, Path) else None
    return utterance.speaker not in stand_ins


def warn_of_several_speakers(utterances: Sequence[Utterance]) -> None:
    names = sorted({utterance.speaker for utterance in utterances})
    if len(names) > 1 and any(map(names_its_speaker, utterances)):
        log.warning("These speakers are taken for one: %s", listing(names))


def one_speakers_name(utterances: Sequence[Utterance], path: Path) -> str:
    """Their own, or if they have several, that of the folder or the list at `path`."""
    names = {utterance.speaker for utterance in utterances}
    return names.pop() if len(names) == 1 else as_id(path.resolve().stem)


def describe_audio(utterances: Sequence[Utterance]) -> list[object]:
    """All that the utterances' features depend on, as plain values."""
    keys = [(u.recording or u.features, None if u.channel is None else 0) for u in utterances]
    distinct = list(dict.fromkeys(keys))
    found = parallel_map(lambda key: key[0] and key[0].digest(key[1]), distinct)
    digests = dict(zip(distinct, found, strict=True))
    return [
        (u.id, u.speaker, digests[key], u.start, u.end, u.channel or 0)
        for u, key in zip(utterances, keys, strict=True)
    ]
