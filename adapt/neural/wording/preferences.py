"""All that steers one speaker's words in a search, and mends them afterwards."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from adapt.neural.search.results import TimedWord
from adapt.neural.search.scorers import Scorer
from adapt.neural.wording.corrections import Corrector, Costs


class Wording(NamedTuple):
    scorers: tuple[Scorer, ...] = ()
    spellers: tuple[Callable[[Sequence[TimedWord]], list[TimedWord]], ...] = ()  # in turn
    corrector: Corrector = Corrector(())
    unwritable: Sequence[str] = ()  # of the listed words

    def respelt(self, words: Sequence[TimedWord]) -> list[TimedWord]:
        for speller in self.spellers:
            words = speller(words)
        return list(words)

    def mended(self, words: Sequence[TimedWord], costs: Costs) -> list[TimedWord]:
        """Of one window, whose `costs` are asked only where a correction may apply."""
        return self.corrector(self.respelt(words), costs)
