"""From what a speaker has written to a reward for each word: how much likelier it is for them.

Their frequency of a word is P = (c - 1/2 + M G) / (N + M). It has c of their N words, and G is its
frequency for anyone. With x = ln(1 + (c - 1/2) / (M G)), the word earns

    0.3 x + 0.6 max(0, x - 3) + 0.45 ln(M / (N + M))

nats. A network knows the common words well, and a reward for those only displaces good ones, so
the slope is steep only for words that are far likelier than usual. For the same reason, a pair of
words earns only for what it exceeds the chance of an ordinary collocation.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from adapt.neural.search.word_hashes import Beginnings, joined
from adapt.neural.search.word_scorer import Pairs, WordTable
from adapt.neural.wording.usual_forms import UsualForms
from adapt.neural.wording.word_counts import Text, WordCounts

_LEAST_PRIOR, _PRIOR_SHARE = 10_000, 0.25  # M is so many words, or this share of N
_SLOPE, _STEEPER, _STEEP_FROM, _UNSEEN = 0.3, 0.6, 3.0, 0.45
_MOST_A_LETTER = 2.0  # of x; a few letters that are no word could be found in any sound
_PAIR_SLOPE, _USUAL_PAIR = 0.3, 1.5
_PAIR_DISCOUNT, _PAIR_PRIOR = 0.8, 2.0  # of Pitman and Yor's estimate of the second word
_MOST_PAIRS = 1_000_000


class Writing(NamedTuple):
    """All that a search takes from some texts. It suits any network."""

    table: WordTable
    respell: UsualForms

    @classmethod
    def of(cls, texts: Iterable[Text]) -> Self:
        words = WordCounts(texts)
        prior = max(_LEAST_PRIOR, _PRIOR_SHARE * len(words.written))
        unseen = prior / (prior + len(words.written))
        letters = np.fromiter(map(len, words.numbers), float, len(words.numbers))
        gains = np.log1p((words.counts - 0.5) / (prior * words.general))
        gains = gains.clip(max=_MOST_A_LETTER * letters)
        rewards = _SLOPE * gains + _STEEPER * (gains - _STEEP_FROM).clip(min=0)
        beginnings = Beginnings.of(list(words.numbers))
        pairs = _pair_rewards(words, beginnings.whole, unseen * words.general * np.exp(gains))
        base = _UNSEEN * float(np.log(unseen))
        table = WordTable.of(base, beginnings, rewards, words.general, pairs)
        return cls(table, UsualForms(words))


def _pair_rewards(words: WordCounts, hashes: np.ndarray, chances: np.ndarray) -> Pairs:
    """`chances` are the speaker's frequencies of the words. Of too many pairs, the rarest go."""
    first, second, counts = words.pairs()
    left = _PAIR_DISCOUNT * np.bincount(first, minlength=len(hashes))[first] + _PAIR_PRIOR
    likelier = (counts - _PAIR_DISCOUNT) / chances[second] + left
    rewards = _PAIR_SLOPE * (np.log(likelier / (words.counts[first] + _PAIR_PRIOR)) - _USUAL_PAIR)
    (kept,) = (rewards > 0).nonzero()
    kept = kept[(-counts * rewards)[kept].argsort()[:_MOST_PAIRS]]
    return Pairs(joined(hashes[first[kept]], hashes[second[kept]]), rewards[kept])
