"""Enrolment protocols: which speech a state is estimated from, and which it then recognises."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

from adapt.data.batching import by_speaker
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, listing, require_non_negative, require_positive, require_share
from adapt.formats.audio import Seconds
from adapt.formats.text import Line, read_table

log = logging.getLogger(__name__)


class Enrollment(NamedTuple):
    name: str
    sources: list[int]  # the utterances to estimate from
    targets: list[int]  # the utterances to recognise


@dataclass(frozen=True, kw_only=True)
class Protocol(ABC):
    supervised: bool = False  # whether the sources' transcripts are used, or a first pass
    seconds: Seconds | None = None  # use only the sources' first speech, silence not counted
    silence_weight: float = 0.0
    rounds: int = 1  # of enrolling; each later one uses states found with the last one's result

    def __post_init__(self) -> None:
        require_positive(rounds=self.rounds)
        require_non_negative(seconds=self.seconds or 0)
        require_share(silence_weight=self.silence_weight)

    @abstractmethod
    def enrollments(self, utterances: Sequence[Utterance]) -> list[Enrollment]:
        """Every utterance that is scored is the target of exactly one."""

    def within(self, folder: Path) -> Self:
        """For a test split that lies in this folder."""
        return self

    def scored(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        """Those of the test split that are scored."""
        return list(utterances)

    def describe(self) -> list[object]:
        """As plain values, what it reads beside its settings."""
        return []


class SpeakerEnrollment(Protocol):
    """Adapts once for each speaker, and recognises the same speech.

    All of a speaker's test audio.
    """

    def enrollments(self, utterances: Sequence[Utterance]) -> list[Enrollment]:
        return [
            Enrollment(name, indices, indices) for name, indices in by_speaker(utterances).items()
        ]


class UtteranceEnrollment(Protocol):
    """Adapts anew for each utterance, and recognises the same speech.

    Each utterance alone.
    """

    def enrollments(self, utterances: Sequence[Utterance]) -> list[Enrollment]:
        return [Enrollment(u.id, [index], [index]) for index, u in enumerate(utterances)]


@dataclass(frozen=True, kw_only=True)
class CrossEnrollment(Protocol):
    """Adapts on some of a speaker's utterances, and recognises others.

    Each half of a speaker's utterances, by id, enrols on the first `utterances` of the other.
    """

    utterances: int

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.utterances, int) or self.utterances < 0:
            raise AdaptError(f"enroll.utterances must be 0 or more, not {self.utterances!r}")

    def enrollments(self, utterances: Sequence[Utterance]) -> list[Enrollment]:
        result = []
        for speaker, indices in by_speaker(utterances).items():
            indices = sorted(indices, key=lambda index: utterances[index].id)
            first, second = indices[: len(indices) // 2], indices[len(indices) // 2 :]
            result += [
                Enrollment(f"{speaker}/{half}", other[: self.utterances], targets)
                for half, targets, other in ((1, first, second), (2, second, first))
                if targets
            ]
        return result


@dataclass(frozen=True, kw_only=True)
class ListEnrollment(Protocol):
    """Adapts on the utterances of one list, and recognises those of another.

    `sources` and `targets` are files with an utterance's id at the start of each line, in the
    folder of the test split unless their paths are absolute. A speaker enrols in the list's order.
    """

    sources: str | Path
    targets: str | Path

    def within(self, folder: Path) -> Self:
        sources, targets = (
            folder / Path(listing_file).expanduser()
            for listing_file in (self.sources, self.targets)
        )
        return replace(self, sources=sources, targets=targets)

    def scored(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        sources, targets = self._lists
        for name in (name for name in targets if name in sources):
            raise targets[name].error(f"{name} is also in {self.sources}, so it cannot be scored")
        if not (scored := [utterance for utterance in utterances if utterance.id in targets]):
            raise AdaptError(f"{self.targets} names none of the test split's utterances")
        known = {utterance.id for utterance in utterances}
        if absent := [name for name in (*sources, *targets) if name not in known]:
            log.warning(
                "The lists name utterances that the test split lacks: %s", listing(absent, 3)
            )
        return scored

    def describe(self) -> list[object]:
        return [list(ids) for ids in self._lists]

    def enrollments(self, utterances: Sequence[Utterance]) -> list[Enrollment]:
        (sources, targets), result = self._lists, []
        for speaker, indices in by_speaker(utterances).items():
            places = {utterances[index].id: index for index in indices}
            if scored := [index for name, index in places.items() if name in targets]:
                result.append(
                    Enrollment(speaker, [places[x] for x in sources if x in places], scored)
                )
        return result

    @cached_property
    def _lists(self) -> tuple[dict[str, Line], dict[str, Line]]:
        return read_table(Path(self.sources)), read_table(Path(self.targets))
