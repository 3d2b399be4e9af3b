"""Words that a speaker may want on their list: the rare ones that the model missed."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

from adapt.words import is_unspaced, letters_of, words_of

_LONGEST = 40
_LETTER = re.compile(r"[^\W\d_]")
_NO_ENTRY = re.compile(r"[=>\u2192]|['\u2019](m|d|t|ll|re|ve)$")
_WORD = re.compile(r"[^\W_].*?(?=(['\u2019]s)?[^\w+#]*$)")


def missed_words(pairs: Iterable[tuple[str, str]], is_rare: Callable[[str], bool]) -> list[str]:
    """From pairs of a transcript and what was heard. The most often missed come first."""
    missed: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    for said, heard in pairs:
        found = {letters_of(word) for word, _ in _bare_words(heard)}
        for word, is_name in _bare_words(said):
            if (key := letters_of(word)) not in found and (is_name or is_rare(word)):
                missed[key] += 1
                spellings.setdefault(key, word)
    return [spellings[key] for key, _ in missed.most_common()]


def _bare_words(text: str) -> Iterator[tuple[str, bool]]:
    """Without their punctuation, and with whether each has a capital inside a sentence.

    A script without spaces does not show its words, and contractions are not names.
    """
    for before, written in pairwise([".", *words_of(text)]):
        word = match[0] if (match := _WORD.search(written)) else ""
        if 1 < len(word) <= _LONGEST and _LETTER.search(word) and not is_unspaced(word[0]):
            is_inside = before[-1].isalnum() or before.endswith(",")
            if not _NO_ENTRY.search(word):
                yield word, is_inside and word.istitle()
