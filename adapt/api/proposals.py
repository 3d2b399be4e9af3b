"""Words that a speaker may want on their list: the names and rare words that the model missed."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from adapt.words import is_unspaced, letters_of, words_of

_LONGEST = 40
_MOST_IN_A_NAME, _TELLING_LETTERS = 3, 5  # A longer run of capitals is a title, or a heading.
_LETTER = re.compile(r"[^\W\d_]")
_NO_ENTRY = re.compile(r"[=>\u2192]|['\u2019](m|d|t|ll|re|ve)$")
_WORD = re.compile(r"[^\W_].*?(?=(['\u2019]s)?[^\w+#]*$)")


class _Word(NamedTuple):
    text: str  # without its punctuation; empty if it can be no entry
    opens: bool  # whether it begins a sentence
    phrase: int  # Words with no punctuation between them share it.


def missed_words(
    pairs: Iterable[tuple[str, str]],
    is_ordinary: Callable[[str], bool],
    *,
    names_only: bool = False,
) -> list[str]:
    """From pairs of a transcript and what was heard. The most often missed come first.

    An ordinary word is taken only as a name, and only where the model did hear something else.
    """
    missed: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    for said, heard in pairs:
        found = f" {' '.join(letters_of(word.text) for word in _words(heard))} "
        for entry in _entries(said, found, is_ordinary):
            key = " ".join(map(letters_of, entry.split()))
            is_wanted = not is_ordinary(entry) or " " in entry or bool(heard)
            is_plain = entry.isalpha() and entry.islower()
            if is_wanted and f" {key} " not in found and not (names_only and is_plain):
                missed[key] += 1
                spellings.setdefault(key, entry)
    return [spellings[key] for key, _ in missed.most_common()]


def _entries(text: str, found: str, is_ordinary: Callable[[str], bool]) -> Iterator[str]:
    """A few words with capitals in a row are one name, as "Home Assistant" is.

    The capital that opens a sentence counts only for a rare word that is not among those `found`.
    """

    def kind(word: _Word) -> tuple[bool, int]:
        is_known = is_ordinary(word.text) or f" {letters_of(word.text)} " in found
        return word.text[:1].isupper() and not (word.opens and is_known), word.phrase

    for (has_capitals, _), run in groupby(_words(text), kind):
        words = [word.text for word in run if word.text]
        rare = [word for word in words if not is_ordinary(word)]
        is_telling = rare or any(len(word) >= _TELLING_LETTERS for word in words)
        if has_capitals and 1 < len(words) <= _MOST_IN_A_NAME and is_telling:
            yield " ".join(words)
        elif has_capitals and len(words) == 1 and len(words[0]) > 2:
            yield words[0]
        else:
            yield from rare


def _words(text: str) -> Iterator[_Word]:
    """A script without spaces does not show its words, and contractions are not names."""
    phrase = 0
    for before, written in pairwise([".", *words_of(text)]):
        word = match[0] if (match := _WORD.search(written)) else ""
        is_usable = 1 < len(word) <= _LONGEST and _LETTER.search(word) and not is_unspaced(word[0])
        phrase += not (before[-1].isalnum() and written.strip()[0].isalnum())
        opens = not (before[-1].isalnum() or before.endswith(","))
        yield _Word(word if is_usable and not _NO_ENTRY.search(word) else "", opens, phrase)
