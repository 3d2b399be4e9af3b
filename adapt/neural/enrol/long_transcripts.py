"""Cutting a long recording into clips, and sharing its one transcript out among them."""

from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from rapidfuzz.distance import Indel, Levenshtein
from torch import Tensor

from adapt.digits import with_digits_spelt
from adapt.features.pauses import cut_at_pauses
from adapt.neural.core.network import GREEDY, Network
from adapt.words import letters_of, words_of

_PIECE_SECONDS = 10.0
_LEAST_LIKENESS = 0.4  # of a piece's letters and the guessed ones; unrelated text has about 0.35


class Piece(NamedTuple):
    span: slice  # of the samples
    text: str


def pieces_of(network: Network, samples: Tensor) -> list[slice]:
    return cut_at_pauses(samples, network.rate, _PIECE_SECONDS)


def cut(network: Network, samples: Tensor, text: str) -> list[Piece]:
    """Audio is cut in its pauses, and the text where the network's guesses of the pieces meet.

    Guesses and text are aligned letter by letter, which still works where most words are wrong.
    A piece whose words are nothing like its guess is left out.
    """
    if len(samples) <= network.longest * network.rate and network.vocabulary.has_room_for(text):
        return [Piece(slice(0, len(samples)), text)]
    if not (spans := pieces_of(network, samples))[1:]:
        return [Piece(spans[0], text)]
    guesses = [guess.text for guess in network.transcribe([samples[x] for x in spans], GREEDY)]
    return [
        Piece(span, share)
        for span, share, guess in zip(spans, shares_of(text, guesses), guesses, strict=True)
        if share and Indel.normalized_similarity(*map(_spelt, (share, guess))) >= _LEAST_LIKENESS
    ]


def shares_of(text: str, guesses: Sequence[str]) -> list[str]:
    """`text` in as many parts as there are `guesses`, each part the one that its guess is of."""
    words = words_of(text)
    word_ends = [0, *accumulate(len(_spelt(word)) for word in words)]
    guessed = list(map(_spelt, guesses))
    blocks = Levenshtein.opcodes("".join(guessed), "".join(map(_spelt, words))).as_list()
    block_ends = [block[2] for block in blocks]

    def boundary(place: int) -> int:
        """The number of words before this place among the guessed letters."""
        if not blocks:
            return 0
        _, start, stop, first, last = blocks[bisect_left(block_ends, place)]
        target = first + (last - first) * (place - start) / max(1, stop - start)
        after = bisect_left(word_ends, target)
        return after - (after > 0 and target - word_ends[after - 1] < word_ends[after] - target)

    inner = map(boundary, accumulate(map(len, guessed[:-1])))
    return ["".join(words[a:b]).strip() for a, b in pairwise([0, *inner, len(words)])]


def _spelt(text: str) -> str:
    """Whisper writes spoken numbers as digits. In any language, a name is nearer their length."""
    words = words_of(with_digits_spelt(text))
    return "".join(f"{letters} " for word in words if (letters := letters_of(word)))
