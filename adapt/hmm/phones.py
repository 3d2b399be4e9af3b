"""Phone numbering. A phone's id also says where in its word it stands.

So the tree can ask about that place, and only homophones need disambiguation symbols.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

NON_SPEECH = ("SIL", "SPN")  # silence, and spoken noise such as a word missing from the lexicon
ALONE, FIRST, INSIDE, LAST = range(PLACES := 4)
SILENCE = 0 * PLACES + ALONE
SPOKEN_NOISE = 1 * PLACES + ALONE
FIRST_SPEECH_ID = len(NON_SPEECH) * PLACES


@dataclass(frozen=True)
class PhoneSet:
    """id = PLACES * index in `names` + place in the word. `names` starts with NON_SPEECH."""

    names: tuple[str, ...]

    @classmethod
    def of(cls, names: Iterable[str]) -> Self:
        speech = {name for name in names if name.upper() not in NON_SPEECH}
        return cls((*NON_SPEECH, *sorted(speech)))

    @property
    def id_count(self) -> int:
        return PLACES * len(self.names)

    def word_ids(self, pronunciation: Sequence[str]) -> tuple[int, ...]:
        inner = len(pronunciation) - 2
        places = [ALONE] if inner < 0 else [FIRST, *[INSIDE] * inner, LAST]
        indices = (self._index[n.upper() if n.upper() in NON_SPEECH else n] for n in pronunciation)
        return tuple(PLACES * index + place for index, place in zip(indices, places, strict=True))

    @cached_property
    def _index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.names)}
