"""All that a profile holds, and how two versions of one come together."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

from adapt.api.profiles.given import Given
from adapt.api.profiles.learnt import Learnt


@dataclass(frozen=True)
class Contents:
    given: Given
    learnt: tuple[Learnt, ...]  # one for each model, and that of the last enrolment first

    def learnt_for(self, base_id: str) -> Learnt | None:
        return next((learnt for learnt in self.learnt if learnt.base_id == base_id), None)

    def with_learnt(self, latest: Learnt) -> Self:
        others = (learnt for learnt in self.learnt if learnt.base_id != latest.base_id)
        return replace(self, learnt=(latest, *others))

    def with_words(self, words: Collection[str]) -> Self:
        return replace(self, given=self.given.with_words(words))

    def without_recordings(self, ids: Collection[str]) -> Self:
        """And without all that was learnt from them, and the corrections that were made in them."""
        digests = {x.digest for x in self.given.recordings if x.id in ids}
        theirs = (x.id for x in self.given.corrections if x.recording in digests)
        return self._with(self.given.without({*ids, *theirs}), forgetting=digests)

    def with_given(self, given: Given) -> Self:
        """With other documents or corrections."""
        return self._with(given, forgetting=set())

    def as_saved(self, *, keep_speech: bool, keep_writing: bool) -> Self:
        """Corrections quote the speaker, and go with the speech."""
        given, learnt = self.given, self.learnt
        if not keep_speech:
            given = Given(given.speaker, given.words, documents=given.documents)
            learnt = tuple(x.without_speech() for x in learnt)
        given = given if keep_writing else replace(given, documents=())
        return type(self)(given, learnt).with_given(given)

    def is_kin_of(self, other: "Contents") -> bool:
        """Whether both have grown from one profile."""
        return not self.given.ids.isdisjoint(other.given.ids)

    def lacking(self, other: "Contents") -> list[str]:
        """By name, the `other`'s parts, and transcripts, of which this one knows nothing."""
        ids, recordings = self.given.ids, self.given.recordings
        heard, typed = ({x.digest for x in recordings if x.text or not needs} for needs in (0, 1))
        files = {document.prose.file for document in self.given.documents}
        theirs = other.given.without(ids)
        return [
            *(x.name for x in theirs.recordings if x.digest not in (typed if x.text else heard)),
            *(x.name for x in theirs.documents if x.prose.file not in files),
            *("a correction" for x in theirs.corrections if x not in self.given.corrections),
        ]

    def joined(self, stored: "Contents") -> "Contents":
        """With what was added to its folder, or deleted there, since this version was read.

        Where they differ otherwise, as in their words, this version counts.
        """
        given = self.given.with_parts_of(stored.given)
        ours, theirs = (version._reduced_to(given) for version in (self, stored))
        others = tuple(x for x in theirs.learnt if ours.learnt_for(x.base_id) is None)
        return replace(ours, learnt=ours.learnt + others)

    def _reduced_to(self, given: Given) -> Self:
        """A recording that was replaced, and not deleted, need not be forgotten."""
        ids = self.given.ids
        replacements = {x.digest for x in given.recordings if x.id not in ids}
        left = {x.digest for x in self.given.recordings if x.id in given.gone}
        return self._with(given, forgetting=left - replacements)

    def _with(self, given: Given, forgetting: set[str]) -> Self:
        learnt = (x.forgetting(forgetting).of_writing(given.writing_digest) for x in self.learnt)
        return type(self)(given, tuple(learnt))
