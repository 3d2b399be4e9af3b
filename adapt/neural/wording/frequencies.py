"""How often anyone uses a word, in each language that wordfreq knows."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from functools import cache, lru_cache
from itertools import islice
from typing import NamedTuple

import numpy as np

from adapt.neural.search.letters import plain_words
from adapt.neural.search.word_hashes import Beginnings

RAREST = 1e-8  # the frequency of a word that wordfreq lacks
_TELLING_WORDS = 300  # the commonest of a language
_LEAST_COVERED = 0.15  # of a text, by those words of its language; in prose it is over half
_WORDS_AT_ONCE = 20_000
NO_WORD = 14.0  # the rarity of one that wordfreq lacks


class Frequencies(NamedTuple):
    """Of one language's `plain_words`. As arrays they take a tenth of wordfreq's own memory."""

    hashes: np.ndarray  # in order
    shares: np.ndarray

    def of(self, words: Sequence[str]) -> np.ndarray:
        """Each one's share of all text, or 0."""
        hashes = Beginnings.of(words).whole
        places = np.searchsorted(self.hashes, hashes).clip(max=len(self.hashes) - 1)
        return self.shares[places] * (self.hashes[places] == hashes)

    def rarity(self, text: str) -> float:
        """Minus the common logarithm of the frequency of its rarest word. A number is common."""
        rarest = float(self.of(plain_words(text)).min(initial=0.01))
        return -math.log10(rarest) if rarest else NO_WORD


@cache
def known_languages() -> Collection[str]:
    import wordfreq

    return wordfreq.available_languages("small").keys()


@lru_cache(32)
def frequencies_in(language: str, size: str = "best") -> Frequencies:
    """The `size` "small" ends at once in a million words."""
    hashes, shares, entries = [], [], words_in(language, size)
    while part := list(islice(entries, _WORDS_AT_ONCE)):
        hashes.append(Beginnings.of([word for word, _ in part]).whole)
        shares.append(np.array([share for _, share in part]))
    distinct, places = np.unique(np.concatenate(hashes), return_inverse=True)
    return Frequencies(distinct, np.bincount(places, np.concatenate(shares)).astype(np.float32))


def words_in(language: str, size: str) -> Iterator[tuple[str, float]]:
    """`plain_words` with their shares of all text, the commonest first. One may come again."""
    import wordfreq

    bands = wordfreq.read_cBpack(wordfreq.available_languages(size)[language])
    for centibels, entries in enumerate(bands):
        share = wordfreq.cB_to_freq(-centibels)
        for entry in entries:
            for word in (entry,) if entry.isascii() and entry.isalpha() else plain_words(entry):
                yield word, share


def language_of(words: Sequence[str]) -> str | None:
    """That whose commonest words make up most of these `plain_words`, if any comes near."""
    counts = Counter(words)
    covered = {
        language: sum(counts[word] for word in common.intersection(counts))
        for language, common in _commonest_words().items()
    }
    likeliest = max(covered, key=covered.__getitem__)
    return likeliest if covered[likeliest] > _LEAST_COVERED * len(words) else None


@cache
def _commonest_words() -> dict[str, set[str]]:
    return {
        language: {word for word, _ in islice(words_in(language, "small"), _TELLING_WORDS)}
        for language in sorted(known_languages(), key=lambda code: (code != "en", code))
    }
