"""A word list made ready for one network."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch

from adapt.formats.word_lists import Entry
from adapt.neural.search.phrase_tree import PhraseTree
from adapt.neural.search.phrases import PhraseScorer
from adapt.neural.search.spelling import Speller
from adapt.neural.search.vocabulary import Vocabulary
from adapt.words import words_of


class Rewards(NamedTuple):
    """An entry is worth `base` + `per_piece` n - `per_log_size` ln(N / 100) nats, at least 0.5.

    n is how many tokens it takes, up to `most_pieces`, and so tells how rare the network finds it.
    N is the length of the list, counted from 100 up: in a long one, each entry is less likely.
    """

    base: float
    per_piece: float
    most_pieces: int
    per_log_size: float
    own_case: float = 0.0

    def of(self, pieces: int, size: int) -> float:
        crowding = self.per_log_size * math.log(max(1.0, size / 100))
        return max(0.5, self.base + self.per_piece * min(pieces, self.most_pieces) - crowding)


class WordList:
    """Its `scorer` steers the search, and `respell` then writes the entries as they are listed.

    An entry such as "IT", whose letters are those of an ordinary word, earns only `own_case` nats,
    and only in its own case. So the network's evidence decides which was said. The `favoured`
    phrases earn as entries do, but are not respelt.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        vocabulary: Vocabulary,
        rewards: Rewards,
        device: torch.device,
        favoured: Sequence[str] = (),
    ) -> None:
        size = len(entries) + len(favoured)
        worth, in_own_case, ordinary = dict[str, float](), dict[str, float](), set[str]()
        self.unwritable: list[str] = []
        respelt = []
        for spelling, sounds in entries:
            written = vocabulary.spelt(spelling)
            forms = list(filter(None, [written, *map(vocabulary.spelt, sounds)]))
            self.unwritable += [] if forms else [spelling]
            if len(words_of(spelling)) == 1 and vocabulary.is_ordinary(letters := _bare(spelling)):
                if letters not in map(str.lower, sounds):  # `Will = will` asks for it.
                    ordinary.add(spelling)
                if written and spelling != letters:
                    forms = forms[1:]
                    in_own_case |= {spelling: rewards.own_case} if rewards.own_case else {}
            worth |= {form: rewards.of(vocabulary.rarity(form), size) for form in forms}
            # A network that lacks a letter writes the word without its accent.
            nearest = written and written.lower() != spelling.lower() and written
            respelt.append(Entry(spelling, (*sounds, nearest) if nearest else sounds))
        for form in filter(None, map(vocabulary.spelt, favoured)):
            worth.setdefault(form, rewards.of(vocabulary.rarity(form), size))
        self.scorer = PhraseScorer(PhraseTree(worth, in_own_case), vocabulary, device)
        self.respell = Speller(respelt, ordinary)


def _bare(spelling: str) -> str:
    """As the ordinary word that it could be taken for. A sign, as in "C#", tells them apart."""
    return spelling.lower().strip(".!?").replace(".", "").replace("-", "")
