"""Words as 64-bit hashes of their letters, which a search can extend token by token.

The hash is a polynomial in the bytes, so every way to cut a word into tokens gives the same one,
and a table of words suits every network. It is 0 for no letters.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self, TypeVar

import numpy as np
import regex
import torch
from torch import Tensor

from adapt.neural.search.letters import LETTERS, folded

_NEXT_BYTE, _NEXT_WORD = 1099511628211, 6364136223846793005
_BETWEEN_LETTERS = regex.compile(LETTERS.pattern.replace("[", "[^"))
Hashes = TypeVar("Hashes", Tensor, np.ndarray)


def joined(earlier: Hashes, word: Hashes) -> Hashes:
    """The hash of some words and one more."""
    return (earlier + 1) * _NEXT_WORD + word


class Beginnings(NamedTuple):
    """Of some words, all the ways to begin one, the whole word included."""

    hashes: np.ndarray
    owners: np.ndarray  # for each, the number of its word
    lengths: np.ndarray  # in bytes
    whole: np.ndarray  # for each word, its hash

    @classmethod
    def of(cls, words: Sequence[str]) -> Self:
        spelt = [word.encode(errors="surrogateescape") for word in words]
        lengths = np.fromiter(map(len, spelt), np.int64, len(spelt))
        letters, starts = np.frombuffer(b"".join(spelt), np.uint8), lengths.cumsum() - lengths
        hashes, whole = np.empty(len(letters), np.int64), np.zeros(len(spelt), np.int64)
        for place in range(lengths.max(initial=0)):
            (longer,) = (lengths > place).nonzero()
            whole[longer] = whole[longer] * _NEXT_BYTE + letters[starts[longer] + place]
            hashes[starts[longer] + place] = whole[longer]
        owners = np.arange(len(spelt)).repeat(lengths)
        return cls(hashes, owners, np.arange(len(letters)) - starts[owners] + 1, whole)


def letters_of_tokens(pieces: Sequence[bytes]) -> Tensor:
    """(V + 1, 4): what each token does to the word under way, whose hash is h.

    Its first letters make that `h * factor + head`. If it `breaks` the word after them, the next
    begins with its `tail`. A token that writes nothing breaks it, as does the last, which stands
    for all that come after the `pieces`.
    """
    texts = (folded(piece.decode(errors="surrogateescape") or " ") for piece in (*pieces, b""))
    runs = [_BETWEEN_LETTERS.split(text) for text in texts]
    heads, tails = (Beginnings.of([run[end] for run in runs]) for end in (0, -1))
    factors = np.int64(_NEXT_BYTE) ** np.bincount(heads.owners, minlength=len(runs))
    breaks = np.array([len(run) > 1 for run in runs])
    return torch.from_numpy(np.stack([factors, heads.whole, breaks, tails.whole], axis=1))
