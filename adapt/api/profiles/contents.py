"""All that a profile holds, and how two versions of one come together."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Self

from adapt.api.profiles.given import Given, KeptRecording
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
        """And without all that was learnt from them."""
        digests = {x.digest for x in self.given.recordings if x.id in ids}
        return self._with(self.given.without(ids), forgetting=digests)

    def without_speech(self) -> Self:
        given = Given(self.given.speaker, self.given.words)
        return type(self)(given, tuple(learnt.without_speech() for learnt in self.learnt))

    def is_kin_of(self, other: "Contents") -> bool:
        """Whether both have grown from one profile."""
        return not self.given.ids.isdisjoint(other.given.ids)

    def lacking(self, other: "Contents") -> list[KeptRecording]:
        """The `other`'s recordings, and transcripts, of which this one knows nothing."""
        ids, recordings = self.given.ids, self.given.recordings
        heard, typed = ({x.digest for x in recordings if x.text or not needs} for needs in (0, 1))
        return [
            recording
            for recording in other.given.recordings
            if recording.id not in ids
            and recording.digest not in (typed if recording.text else heard)
        ]

    def joined(self, stored: "Contents") -> "Contents":
        """With what was added to its folder, or deleted there, since this version was read.

        Where they differ otherwise, as in their words, this version counts.
        """
        ids = self.given.ids
        added = tuple(recording for recording in stored.given.recordings if recording.id not in ids)
        both = replace(self.given, recordings=self.given.recordings + added)
        given = both.without(self.given.gone | stored.given.gone)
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
        return type(self)(given, tuple(learnt.forgetting(forgetting) for learnt in self.learnt))
