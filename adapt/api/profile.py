"""A speaker's profile."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from adapt.api.profiles.contents import Contents
from adapt.api.profiles.documents import Document as Document
from adapt.api.profiles.folder import ProfileFolder
from adapt.api.profiles.given import KeptRecording
from adapt.api.profiles.learnt import Learnt, LearntRecording
from adapt.api.verdict import Verdict
from adapt.errors import AdaptError, listing
from adapt.formats.word_lists import entries_of
from adapt.neural.wording.corrections import Correction as Correction


@dataclass(frozen=True, repr=False)
class Profile:
    """One speaker: a small value that never changes.

    It holds what they gave, which is their recordings, documents, corrections and words, and what
    was learnt from that for each model. Its attributes describe what was learnt last.
    `Model.enroll` makes one, and `Profile.load` reads one.

    Example:
        ```python
        profile = adapt.Profile.load("me")
        profile.with_words([*profile.words, *profile.proposed_words]).save("me")
        ```
    """

    _contents: Contents

    def __repr__(self) -> str:
        facts = f"{self.seconds:.0f} s of speech, {len(self.words)} listed words"
        facts += f", {len(self.documents)} documents" * bool(self.documents)
        return f"<Profile for {self.base}: {facts}, verdict {self.verdict.outcome!r}>"

    @property
    def speaker(self) -> str | None:
        """Their name, if the recordings came with one."""
        return self._contents.given.speaker

    @property
    def words(self) -> tuple[str, ...]:
        """Its word list, as lines such as "Kubernetes" or "n8n = n eight n"."""
        return self._contents.given.words

    @property
    def kept_recordings(self) -> tuple[KeptRecording, ...]:
        """The speaker's recordings that it holds, with their transcripts."""
        return self._contents.given.recordings

    @property
    def documents(self) -> tuple[Document, ...]:
        """The speaker's writing that it holds."""
        return self._contents.given.documents

    @property
    def corrections(self) -> tuple[Correction, ...]:
        """Those that `Model.correct` has made, the oldest first."""
        return self._contents.given.corrections

    @property
    def keeps_speech(self) -> bool:
        """Whether it holds recordings, from which it grows best and any model can learn it."""
        return bool(self.kept_recordings)

    @property
    def base(self) -> str:
        """The name of the model that it was made for."""
        return self._latest.base

    @property
    def base_id(self) -> str:
        """A hash of that model's weights and its prior."""
        return self._latest.base_id

    @property
    def revision(self) -> str | None:
        """That model's commit, if it is from the Hugging Face Hub."""
        return self._latest.revision

    @property
    def language(self) -> str | None:
        """The code of its language. If that was only detected, clear speech in another is kept."""
        return self._latest.language

    @property
    def method(self) -> str:
        """The name of the method that made it."""
        return self._latest.method

    @property
    def seconds(self) -> float:
        """The length of the audio that it learnt from."""
        return self._latest.seconds

    @property
    def recordings(self) -> tuple[LearntRecording, ...]:
        """What it was made from."""
        return self._latest.recordings

    @property
    def verdict(self) -> Verdict:
        """Whether it helps."""
        return self._latest.verdict

    @property
    def proposed_words(self) -> tuple[str, ...]:
        """Rare words of the transcripts that the model had missed, and that are not yet listed."""
        listed = {line.partition(" = ")[0] for line in self.words}
        return tuple(word for word in self._latest.proposed_words if word not in listed)

    @property
    def fallback(self) -> str | None:
        """What was done instead of the method as asked for, if anything, and why."""
        return self._latest.fallback

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings of its last enrolment, such as recordings that were left out."""
        return self._latest.notes

    def with_words(self, words: Iterable[str] | str | os.PathLike[str]) -> Self:
        """The same profile with another word list.

        Args:
            words: Words and phrases, or the path of a file with one on each line.

        Raises:
            AdaptError: If an entry or the file cannot be read, or there are over 50,000 entries.
        """
        return replace(self, _contents=self._contents.with_words([*map(str, entries_of(words))]))

    def without_recordings(self, names: Iterable[str] | str) -> Self:
        """The same profile without some of its kept recordings, and all that was learnt from them.

        `model.enroll([], profile=profile)` then learns from those that are left. Once it is saved,
        no older copy of the profile brings them back to that folder.

        Args:
            names: For each, its `name` or its `id`, as in `kept_recordings`.

        Raises:
            AdaptError: If it keeps no recording of such a name.
        """
        ids = _ids_of("recording", names, {x.id: x.name for x in self.kept_recordings})
        return replace(self, _contents=self._contents.without_recordings(ids))

    def without_documents(self, names: Iterable[str] | str) -> Self:
        """The same profile without some of its documents, whose words at once count no more.

        Args:
            names: For each, its `name` or its `id`, as in `documents`.

        Raises:
            AdaptError: If it keeps no document of such a name.
        """
        return self._without("document", names, {x.id: x.name for x in self.documents})

    def without_corrections(self, names: Iterable[str] | str) -> Self:
        """The same profile with some of its corrections undone.

        Args:
            names: For each, what was `said` or its `id`, as in `corrections`.

        Raises:
            AdaptError: If it keeps no such correction.
        """
        return self._without("correction", names, {x.id: x.said for x in self.corrections})

    def save(
        self,
        folder: str | os.PathLike[str],
        *,
        keep_speech: bool = True,
        keep_writing: bool | None = None,
        replace: bool = False,
    ) -> None:
        """Write it to a folder, whole or not at all. Only the owner can read what the speaker gave.

        Args:
            folder: A new or empty one, or one with a profile, which is replaced. Recordings that
                were added there since this profile was loaded stay, and deleted ones stay deleted.
            keep_speech: Whether the folder gets the speaker's recordings, their transcripts and the
                corrections. Without them the profile knows the voice as well, and can be passed
                on, but gains less from later speech, and no other model can learn it.
            keep_writing: Whether it gets their documents. By default it does if it gets the speech.
            replace: Whether to delete all that the folder keeps, such as another's recordings.

        Raises:
            AdaptError: If the folder holds something else, or recordings that would be lost, or
                cannot be written.
        """
        out = ProfileFolder(Path(folder).expanduser())
        keep_writing = keep_speech if keep_writing is None else keep_writing
        out.save(
            self._contents, keep_speech=keep_speech, keep_writing=keep_writing, replace=replace
        )

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read one that `save` wrote. No code is run.

        Args:
            folder: The profile's.

        Raises:
            AdaptError: If it is missing, damaged, or of a later release.
        """
        return cls(ProfileFolder(Path(folder).expanduser()).read())

    @property
    def _latest(self) -> Learnt:
        return self._contents.learnt[0]

    def _without(self, kind: str, names: Iterable[str] | str, kept: dict[str, str]) -> Self:
        given = self._contents.given.without(_ids_of(kind, names, kept))
        return replace(self, _contents=self._contents.with_given(given))


def _ids_of(kind: str, names: Iterable[str] | str, kept: dict[str, str]) -> set[str]:
    """`kept` has the name of each id."""
    wanted = {names} if isinstance(names, str) else set(names)
    if unknown := wanted.difference(kept, kept.values()):
        raise AdaptError(f"this profile keeps no {kind} {listing(sorted(unknown))}")
    return {key for key, name in kept.items() if wanted.intersection((key, name))}
