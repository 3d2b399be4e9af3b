"""The scorer that gives every word a reward from a table, alone and after the one before it."""

from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from adapt.neural.search.best_tokens import best_tokens
from adapt.neural.search.scorers import Advance
from adapt.neural.search.vocabulary import Vocabulary
from adapt.neural.search.word_hashes import Beginnings, joined

# The frequency of the words that a table lacks, and the share of them that go on with a letter.
_OTHER_WORDS, _A_LETTER = 0.1, 1 / 16
_OPTIMISM = 1.6  # Above 1, a promise leans towards the best of the words that it stands for.
_LOOKED_AT = 48  # of the network's likeliest tokens
_SUGGESTED = 3  # beyond as many as there are beams
_REMEMBERED = 8  # words


class Pairs(NamedTuple):
    keys: np.ndarray  # the `joined` hashes of two words
    rewards: np.ndarray  # on top of that for the second


NO_PAIRS = Pairs(np.zeros(0, np.int64), np.zeros(0))


class WordTable(NamedTuple):
    """Every word earns `base` nats, and what the table has for it. It suits any network."""

    keys: Tensor  # (E,), in order: the hashes of words, of their beginnings, and of pairs
    values: Tensor  # (E, 2): the reward and the promise
    base: float

    @classmethod
    def of(
        cls,
        base: float,
        words: Beginnings,
        rewards: np.ndarray,
        frequencies: np.ndarray,
        pairs: Pairs = NO_PAIRS,
    ) -> Self:
        """The `frequencies` of the `words` are anyone's.

        A beginning is promised the mean reward of the words that have it, each by its frequency
        and in the domain of probabilities. Their best would favour every short word.
        """
        keys, firsts, places = np.unique(words.hashes, True, True)
        others = _OTHER_WORDS * _A_LETTER ** words.lengths[firsts]
        gained, plain = (
            others + np.bincount(places, weights[words.owners], len(keys))
            for weights in (frequencies * np.exp(_OPTIMISM * rewards), frequencies)
        )
        values = np.zeros((len(keys) + len(pairs.keys) + 1, 2), np.float32)
        values[np.searchsorted(keys, words.whole), 0] = rewards
        values[: len(keys), 1] = np.log(gained / plain) / _OPTIMISM
        values[len(keys) : -1, 0] = pairs.rewards
        last = [np.iinfo(np.int64).max]  # so that every search ends at an entry
        order = (keys := np.concatenate([keys, pairs.keys, last])).argsort()
        return cls(torch.from_numpy(keys[order]), torch.from_numpy(values[order]), base)


class WordScorer:
    """A state has the hash of the letters so far, and those of the last words, latest first.

    A word earns its reward when it ends. Until then it is promised that, or what the longer words
    would bring, so that a name outlives its unlikely first token. A word that comes for the third
    time in a short while gains nothing, or the rewards would pay for a loop.
    """

    def __init__(
        self, table: WordTable, vocabulary: Vocabulary, device: torch.device, weight: float = 1.0
    ) -> None:
        self._keys, self._values = table.keys.to(device), table.values.to(device)
        self._letters, self._base, self._weight = vocabulary.letters.to(device), table.base, weight
        self.start = torch.zeros(1 + _REMEMBERED, dtype=torch.long, device=device)

    def advance(self, states: Tensor, tokens: Tensor) -> Advance:
        of_tokens = self._letters[tokens.clamp(max=len(self._letters) - 1)]
        factor, head, breaks, tail = of_tokens.split(1, -1)
        letters = states[..., None, :1] * factor + head
        ends = (breaks * letters) != 0
        ending = torch.cat([letters, states[..., None, 1:].expand(*tokens.shape, -1)], -1)
        earlier = ending[..., :-1].where(ends, ending[..., 1:])
        reached = torch.cat([tail.where(breaks != 0, letters), earlier], -1)
        rewards, promises = self._worths(torch.stack([ending, reached]))
        return Advance(reached, rewards[0] * ends[..., 0], promises[1] * (reached[..., 0] != 0))

    def suggest(self, states: Tensor, scores: Tensor, count: int) -> Tensor:
        tokens = best_tokens(scores, min(_LOOKED_AT, scores.shape[1]))
        _, earned, promised = self.advance(states, tokens)
        hopes = scores.gather(1, tokens) + earned + promised
        return tokens.gather(1, hopes.topk(min(count + _SUGGESTED, tokens.shape[1])).indices)

    def _worths(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """What the word under way earns if it ends here, and what it is promised."""
        letters = states[..., :1]
        keys = torch.cat([letters, joined(states[..., 1:2], letters)], -1)
        places = torch.searchsorted(self._keys, keys)
        values = self._values[places] * (self._keys[places] == keys)[..., None]
        reward, is_loop = values[..., 0].sum(-1), (states[..., 1:] == letters).sum(-1) > 1
        reward = reward.clamp(max=-self._base).where(is_loop, reward)
        promise = reward.maximum(values[..., 0, 1])
        return self._weight * (self._base + reward), self._weight * (self._base + promise)
