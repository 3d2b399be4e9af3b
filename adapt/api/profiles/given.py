"""What a speaker gave: recordings, transcripts and words. It belongs to no model."""

import hashlib
import secrets
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

from torch import Tensor

from adapt.formats.audio import resample
from adapt.formats.audio.opus import opus_bytes
from adapt.formats.word_lists import entry_of
from adapt.neural.enrol.clips import TaughtSpan
from adapt.words import letters_of

RATE, _BITS_A_SECOND = 16000, 36_000


class AudioContent(NamedTuple):
    """An audio file, which is named after a hash of its content."""

    file: str
    content: bytes | None  # None if it was left on the disk

    @classmethod
    def of(cls, content: bytes, suffix: str) -> Self:
        return cls(hashlib.sha256(content).hexdigest()[:32] + suffix, content)

    @property
    def stored(self) -> Self:
        return self


class FreshAudio:
    """Samples, which are compressed when they are first needed, as for an export they never are."""

    def __init__(self, samples: Tensor, rate: int) -> None:
        self._samples = resample(samples.cpu(), rate, RATE)

    @cached_property
    def stored(self) -> AudioContent:
        return AudioContent.of(opus_bytes(self._samples, RATE, _BITS_A_SECOND), ".opus")


def new_id() -> str:
    return f"take-{time.time_ns():020}-{secrets.token_hex(2)}"


@dataclass(frozen=True)
class KeptRecording:
    """A recording that a profile keeps.

    Attributes:
        name: Its file's name, or its place in the list that it came in.
        text: Its transcript as it was given, or None.
        seconds: Its length.
        digest: A hash of its samples, by which it is known if it comes again.
        language: The code of the language in which it was learnt, if it has been.
        id: Unlike its name, no other recording has it.
    """

    name: str
    text: str | None
    seconds: float
    digest: str
    audio: AudioContent | FreshAudio = field(compare=False, repr=False)
    language: str | None = None
    taught: tuple[TaughtSpan, ...] = field(default=(), repr=False)
    piece: int = field(default=0, repr=False)  # Format 1 kept a long recording as several.
    id: str = field(default_factory=new_id, compare=False)


@dataclass(frozen=True)
class Given:
    """A recording leaves it only when the user deletes it, or when another replaces it."""

    speaker: str | None = None
    words: tuple[str, ...] = ()
    harvested: tuple[str, ...] = ()  # those of the words that were taken from a transcript
    recordings: tuple[KeptRecording, ...] = ()
    # The ids of those that have left, so that an older copy of the profile cannot bring them back.
    gone: frozenset[str] = field(default=frozenset(), compare=False)

    @property
    def ids(self) -> set[str]:
        """Of all the recordings that it has ever held."""
        return {*(recording.id for recording in self.recordings), *self.gone}

    def with_words(self, words: Iterable[str]) -> Self:
        listed = tuple(dict.fromkeys(words))
        return replace(self, words=listed, harvested=tuple(filter(listed.count, self.harvested)))

    def with_harvested(self, words: Iterable[str]) -> Self:
        """They stay on the list for as long as a transcript has them."""
        spellings = {entry_of(line).spelling for line in self.words}
        new = tuple(word for word in dict.fromkeys(words) if word not in spellings)
        return replace(self, words=self.words + new, harvested=self.harvested + new)

    def with_recordings(self, accepted: Collection[KeptRecording]) -> Self:
        """Each replaces its earlier self."""
        digests = {recording.digest for recording in accepted}
        replaced = {recording.id for recording in self.recordings if recording.digest in digests}
        return replace(self, recordings=(*self.recordings, *accepted)).without(replaced)

    def without(self, ids: Collection[str]) -> Self:
        left = tuple(recording for recording in self.recordings if recording.id not in ids)
        said = [letters_of(recording.text or "") for recording in left]
        unsaid = {x for x in self.harvested if not any(letters_of(x) in text for text in said)}
        rest = replace(self, recordings=left, gone=self.gone.union(ids))
        return rest.with_words(word for word in self.words if word not in unsaid)
