"""A word list made ready for one network."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch

from adapt.formats.word_lists import Entry
from adapt.neural.decoding.biasing import Bias, Vocabulary
from adapt.neural.decoding.spelling import Speller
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
    """`spell` gives a form as the network would write it, with the count of its tokens, or None.

    An entry such as "IT", whose letters `is_ordinary` takes for a common word, earns only
    `own_case` nats, and only in its own case. So the network's evidence decides which was said.
    """

    def __init__(
        self,
        entries: Sequence[Entry],
        vocabulary: Vocabulary,
        spell: Callable[[str], tuple[str, int] | None],
        rewards: Rewards,
        is_ordinary: Callable[[str], bool],
    ) -> None:
        worth, in_own_case, ordinary = dict[str, float](), dict[str, float](), set[str]()
        self.unwritable: list[str] = []
        respelt = []
        for spelling, sounds in entries:
            own = spell(spelling)
            forms = list(filter(None, [own, *map(spell, sounds)]))
            self.unwritable += [] if forms else [spelling]
            if len(words_of(spelling)) == 1 and is_ordinary(letters := _bare(spelling)):
                if letters not in map(str.lower, sounds):  # `Will = will` asks for it.
                    ordinary.add(spelling)
                if own and spelling != letters:
                    forms = forms[1:]
                    in_own_case |= {spelling: rewards.own_case} if rewards.own_case else {}
            worth |= {text: rewards.of(pieces, len(entries)) for text, pieces in forms}
            # A network that lacks a letter writes the word without its accent.
            nearest = own and own[0].lower() != spelling.lower() and own[0]
            respelt.append(Entry(spelling, (*sounds, nearest) if nearest else sounds))
        self.bias, self.respell = Bias(worth, vocabulary, in_own_case), Speller(respelt, ordinary)
        inside, at_start = (self.bias.beginnings(at_word_start=x) for x in (False, True))
        self.first_tokens = torch.tensor(list(at_start), dtype=torch.long)
        # (2, first tokens): what each is promised within a word, and where one starts.
        self.first_promises = torch.tensor(
            [[inside.get(token, -math.inf) for token in at_start], list(at_start.values())]
        )


def _bare(spelling: str) -> str:
    """As the ordinary word that it could be taken for. A sign, as in "C#", tells them apart."""
    return spelling.lower().strip(".!?").replace(".", "").replace("-", "")
