"""Plain text, such as books, as sentences of a lexicon's words."""

import logging
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from pathlib import Path

import numpy as np

from adapt.errors import AdaptError, listing
from adapt.formats.text import read_raw_lines, split_words
from adapt.search.ngram import BEGIN, END, UNKNOWN

log = logging.getLogger(__name__)
_CLOSERS = "\"'\u201d\u2019\u00bb\u00ab)\\]_*"
_LAST_WORD = re.compile(rf"[.!?\u2026\u3002\uff01\uff1f\u0964\u061f][{_CLOSERS}]*$")
# Their full stop ends no sentence. "I." is no initial, since it often does.
_ABBREVIATION = re.compile(r"\W*([A-HJ-Z]|(\w\.)+\w|(?i:mrs?|ms|messrs|dr|st|prof|rev|mme|mlle))\.")
_JUDGED_LINES = 5000
_MANY_UNKNOWN = 0.5


def read_sentences(
    path: Path, lexicon: Iterable[str], words_of: Callable[[str], list[str]]
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The text as numbers of words, with each sentence between BEGIN and END, and those words.

    They are the lexicon's, and UNKNOWN for all that it lacks. `words_of` gives the words in what
    was typed between two spaces.
    """
    vocabulary = tuple(dict.fromkeys([BEGIN, END, UNKNOWN, *lexicon]))
    numbers = {word: number for number, word in enumerate(vocabulary)}
    begin, end, unknown = numbers[BEGIN], numbers[END], numbers[UNKNOWN]
    text, spelt, examples = array("i", [begin]), dict[str, list[int]](), dict[str, None]()

    def spell(typed: str) -> list[int]:
        is_last = _LAST_WORD.search(typed) and not _ABBREVIATION.fullmatch(typed)
        words = words_of(_LAST_WORD.sub("", typed) if is_last else typed)
        examples.update((word.strip(",;:"), None) for word in words if word not in numbers)
        found = [numbers.get(word, unknown) for word in words if word not in (BEGIN, END)]
        return [*found, end, begin] if is_last else found

    for paragraph in _paragraphs(path):
        for typed in split_words(paragraph):
            if typed not in spelt:
                spelt[typed] = spell(typed)
            text.extend(spelt[typed])
        text.extend((end, begin))
    stream = np.frombuffer(text, np.int32)[:-1]
    is_empty = (stream == begin) & (np.roll(stream, -1) == end)
    stream = stream[~(is_empty | np.roll(is_empty, 1))]
    if not (count := int((stream > end).sum())):
        raise AdaptError(f"{path} has no words to estimate a language model from")
    share = (stream == unknown).sum() / count
    found = f"{share:.1%} of its {count:,} words are not in the lexicon"
    if share > _MANY_UNKNOWN:
        raise AdaptError(f"{path}: {found}, such as {listing(examples)}. Is it plain text?")
    log.info("%s: %s", path, found)
    return stream, vocabulary


def _paragraphs(path: Path) -> Iterator[str]:
    """Each line; or, in prose that is wrapped at a margin, the lines up to an empty one."""
    lines = (line.text.strip() for line in read_raw_lines(path))
    first = list(islice(lines, _JUDGED_LINES))
    if "\\data\\" in first:
        raise AdaptError(f"{path} is a language model and not text: name it in data.lm")
    if _is_wrapped([line.split() for line in first if line]):
        return (" ".join(run) for _, run in groupby(chain(first, lines), bool))
    return chain(first, lines)


def _is_wrapped(lines: Sequence[Sequence[str]]) -> bool:
    """Whether most lines end in the middle of a sentence, and many sentences end inside a line."""
    marks = [[bool(_LAST_WORD.search(word)) for word in line] for line in lines]
    at_ends, inside = sum(line[-1] for line in marks), sum(any(line[:-1]) for line in marks)
    return at_ends < len(lines) / 2 and inside > len(lines) / 10
