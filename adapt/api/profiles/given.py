"""What a speaker gave: recordings, documents, corrections and words. It belongs to no model."""

import hashlib
import secrets
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from torch import Tensor

from adapt.api.profiles.documents import MOST_WORDS, TOO_MUCH_WRITING, Document
from adapt.api.profiles.stored_file import StoredFile
from adapt.errors import AdaptError
from adapt.formats.audio import resample
from adapt.formats.audio.opus import opus_bytes
from adapt.formats.word_lists import entry_of
from adapt.neural.enrol.clips import TaughtSpan
from adapt.neural.wording.corrections import Correction
from adapt.words import letters_of

RATE, _BITS_A_SECOND = 16000, 36_000
_MOST_CORRECTIONS = 10_000
_KINDS = "recordings", "documents", "corrections"


class FreshAudio:
    """Samples, which are compressed when they are first needed, as for an export they never are."""

    def __init__(self, samples: Tensor, rate: int) -> None:
        self._samples = resample(samples.cpu(), rate, RATE)

    @cached_property
    def stored(self) -> StoredFile:
        return StoredFile.of(opus_bytes(self._samples, RATE, _BITS_A_SECOND), ".opus")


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
    audio: StoredFile | FreshAudio = field(compare=False, repr=False)
    language: str | None = None
    taught: tuple[TaughtSpan, ...] = field(default=(), repr=False)
    piece: int = field(default=0, repr=False)  # Format 1 kept a long recording as several.
    id: str = field(default_factory=new_id, compare=False)


@dataclass(frozen=True)
class Given:
    """A part leaves it only when the user deletes it, or when another replaces it."""

    speaker: str | None = None
    words: tuple[str, ...] = ()
    harvested: tuple[str, ...] = ()  # those of the words that were taken from a transcript
    recordings: tuple[KeptRecording, ...] = ()
    # The ids of those that have left, so that an older copy of the profile cannot bring them back.
    gone: frozenset[str] = field(default=frozenset(), compare=False)
    documents: tuple[Document, ...] = ()
    corrections: tuple[Correction, ...] = ()

    @property
    def parts(self) -> tuple[KeptRecording | Document | Correction, ...]:
        """What is private."""
        return *self.recordings, *self.documents, *self.corrections

    @property
    def ids(self) -> set[str]:
        """Of all the `parts` that it has ever held."""
        return {*(part.id for part in self.parts), *self.gone}

    @property
    def writing_digest(self) -> str:
        files = sorted(document.prose.file for document in self.documents)
        return hashlib.sha256(" ".join(files).encode()).hexdigest()[:32]

    def with_documents(self, new: Iterable[Document]) -> Self:
        """One that it has stays as it is, and a later version replaces its draft."""
        by_name, files, replaced = dict[str, list[Document]](), set[str](), set[str]()
        for document in self.documents:
            by_name.setdefault(document.name, []).append(document)
            files.add(document.prose.file)
        added = {x.prose.file: x for x in new if x.prose.file not in files}.values()
        for document in added:
            replaced |= {x.id for x in by_name.get(document.name, ()) if x.is_a_draft_of(document)}
        given = replace(self, documents=(*self.documents, *added)).without(replaced)
        if sum(document.words for document in given.documents) > MOST_WORDS:
            raise AdaptError(TOO_MUCH_WRITING)
        return given

    def with_corrections(self, new: Collection[Correction], outdated: Collection[str]) -> Self:
        """`outdated` has the ids of those that go."""
        given = replace(self, corrections=(*self.corrections, *new)).without(outdated)
        if len(given.corrections) > _MOST_CORRECTIONS:
            raise AdaptError(
                f"a profile holds at most {_MOST_CORRECTIONS:,} corrections: undo some"
            )
        return given

    def with_parts_of(self, other: "Given") -> Self:
        """All that either has, but for what either has deleted."""
        ids = self.ids
        both: dict[str, Any] = {
            kind: (*getattr(self, kind), *(x for x in getattr(other, kind) if x.id not in ids))
            for kind in _KINDS
        }
        return replace(self, **both).without(self.gone | other.gone)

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

    def with_retyped(self, former: str, retyped: KeptRecording) -> Self:
        """It takes the place of the recording whose id is `former`."""
        recordings = tuple(retyped if x.id == former else x for x in self.recordings)
        return replace(self, recordings=recordings).without([former])

    def without(self, ids: Collection[str]) -> Self:
        left: dict[str, Any] = {
            kind: tuple(part for part in getattr(self, kind) if part.id not in ids)
            for kind in _KINDS
        }
        said = [letters_of(recording.text or "") for recording in left["recordings"]]
        unsaid = {x for x in self.harvested if not any(letters_of(x) in text for text in said)}
        rest = replace(self, **left, gone=self.gone.union(ids))
        return rest.with_words(word for word in self.words if word not in unsaid)
