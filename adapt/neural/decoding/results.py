"""What a search gives for one window of audio."""

from collections.abc import Sequence
from typing import NamedTuple

from adapt.words import space_between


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
