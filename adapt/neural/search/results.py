"""What a search gives for one window of audio."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from adapt.words import letters_of, space_between, words_of


class TimedWord(NamedTuple):
    text: str  # with its punctuation, and with the space before it if it has one
    start: float  # seconds
    end: float
    confidence: float  # from 0 to 1


class Guess(NamedTuple):
    text: str
    confidence: float  # from 0 to 1: the geometric mean of its tokens' probabilities
    words: tuple[TimedWord, ...] = ()  # if times were asked for
    language: str | None = None
    language_confidence: float = 1.0  # 1 where the language was given
    finished: bool = True  # False if the search fell into a loop, or ran out of room
    languages: tuple[tuple[str, float], ...] = ()  # each one's probability, by the sound alone


def text_of(words: Sequence[TimedWord]) -> str:
    return "".join(word.text for word in words).strip()


def continuing(earlier: Sequence[TimedWord], later: Sequence[TimedWord]) -> list[TimedWord]:
    """The `later` words, with the space that the first needs behind the `earlier` ones."""
    if not (earlier and later):
        return list(later)
    first = later[0].text.lstrip()
    return [later[0]._replace(text=space_between(earlier[-1].text, first) + first), *later[1:]]


def words_in(pieces: Sequence[bytes]) -> Iterator[tuple[str, Sequence[int]]]:
    """Each word that some tokens' bytes spell, with the places of the tokens that count for it.

    Those are the ones with letters: a comma may fill a long pause.
    """
    edges = [0, *accumulate(map(len, pieces))]
    texts = words_of(b"".join(pieces).decode(errors="surrogateescape"))
    words = [text.encode(errors="surrogateescape") for text in texts]
    for (start, stop), word in zip(pairwise([0, *accumulate(map(len, words))]), words, strict=True):
        places = range(bisect_right(edges, start) - 1, bisect_left(edges, stop))
        lettered = [place for place in places if _may_hold_letters(pieces[place])]
        yield word.decode(errors="replace"), lettered or places


def _may_hold_letters(piece: bytes) -> bool:
    text = piece.decode(errors="replace")
    return bool(letters_of(text)) or "\ufffd" in text
