"""Words that a speaker may want on their list: the rare ones that the model missed."""

import re
from collections import Counter
from collections.abc import Callable, Iterable

from adapt.words import is_unspaced, letters_of, words_of

_MOST = 50
_WORD = re.compile(r"[^\W_].*?(?=(['\u2019]s)?[^\w+#]*$)")


def missed_words(pairs: Iterable[tuple[str, str]], is_rare: Callable[[str], bool]) -> list[str]:
    """From pairs of a transcript and what was heard. The most often missed come first."""
    missed: Counter[str] = Counter()
    spellings: dict[str, str] = {}
    for said, heard in pairs:
        found = {letters_of(word) for word in _bare_words(heard)}
        for word in _bare_words(said):
            if (key := letters_of(word)) not in found and not word.isdigit() and is_rare(word):
                missed[key] += 1
                spellings.setdefault(key, word)
    return [spellings[key] for key, _ in missed.most_common(_MOST)]


def _bare_words(text: str) -> list[str]:
    """Without the punctuation around them. A script without spaces does not show its words."""
    matches = filter(None, map(_WORD.search, words_of(text)))
    return [match[0] for match in matches if len(match[0]) > 1 and not is_unspaced(match[0][0])]
