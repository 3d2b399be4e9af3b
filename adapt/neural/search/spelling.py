"""Writing listed words as the list spells them."""

import re
from collections.abc import Collection, Sequence

from adapt.digits import with_digits_spelt
from adapt.formats.word_lists import Entry
from adapt.neural.search.results import TimedWord
from adapt.words import letters_of, words_of

_POSSESSIVE = re.compile(r"['\u2019]s\W*$", re.IGNORECASE)
_CLOSING = re.compile("[.,;:!?\"')\u2019\u201d\u00bb\u2026\u3001\u3002\uff01\uff0c\uff1f]*$")
_OPENING = re.compile("\\s*[\"'(\u2018\u201c\u201e\u00ab\u00bf\u00a1]*")
_ENDS_A_CLAUSE = re.compile("[,;:!?\u3001\u3002\uff01\uff0c\uff1f]\\W*$|\\w\\w\\.$")
_MOST_WORDS = 24  # A word of Chinese is a letter.


class Speller:
    """Letter case and hyphens do not count in a match.

    Nor do spaces, in an entry that has several words, a digit, or a capital inside it, and in
    every sound. Otherwise "not able" would become a listed "notable". An entry that is
    `ordinary` in lower case is left to the network wherever it writes that word plainly.
    """

    def __init__(self, entries: Sequence[Entry], ordinary: Collection[str] = ()) -> None:
        self._ordinary = ordinary
        self._single: dict[str, list[str]] = {}
        self._joined: dict[str, list[str]] = {}
        for spelling, sounds in entries:
            is_plain = re.fullmatch(r"[^\W\d]+(['\u2019]\w+)?", spelling) and (
                len(words_of(spelling)) == 1 and spelling[1:] == spelling[1:].lower()
            )
            table = self._single if is_plain else self._joined
            table.setdefault(_key(spelling), []).append(spelling)
            for sound in sounds:
                self._joined.setdefault(_key(sound), []).insert(0, spelling)
        self._prefixes = {key[:stop] for key in self._joined for stop in range(len(key) + 1)}

    def __call__(self, words: Sequence[TimedWord]) -> list[TimedWord]:
        """The words of a match become one, which keeps the punctuation around them."""
        spelt, place = [], 0
        while place < len(words):
            count, text = self._longest_match(words[place : place + _MOST_WORDS])
            matched = words[place : place + count]
            confidence = min(word.confidence for word in matched)
            spelt.append(TimedWord(text, matched[0].start, matched[-1].end, confidence))
            place += count
        return spelt

    def _longest_match(self, words: Sequence[TimedWord]) -> tuple[int, str]:
        """How many words it takes, and their text. Without a match, that is the first as it is."""
        best, text = (1, words[0].text), ""
        for count, word in enumerate(words, 1):
            text += word.text
            opening = _OPENING.match(text)[0]  # type: ignore[index]
            for ending in filter(None, (_POSSESSIVE.search(text), _CLOSING.search(text))):
                inner = text[len(opening) : ending.start()]
                key = _key(inner)
                options = self._joined.get(key) or (self._single.get(key) if count == 1 else None)
                options = [x for x in options or () if not self._is_plainly_written(x, inner)]
                if options and letters_of(word.text):
                    spelling = inner if inner in options else options[0]
                    closing = ending[0].removeprefix(_CLOSING.search(spelling)[0])  # type: ignore[index]
                    best = count, opening + spelling + closing
            if _key(text) not in self._prefixes or _ENDS_A_CLAUSE.search(text):
                break
        return best

    def _is_plainly_written(self, spelling: str, heard: str) -> bool:
        """Rather than as "U.S." for a listed "US", or as one of the entry's sounds."""
        is_spelt_out = heard.isupper() and not heard.isalpha()
        return spelling in self._ordinary and _key(heard) == _key(spelling) and not is_spelt_out


def _key(text: str) -> str:
    """Signs such as those of "C++" and "we'll" stay, so that "C" and "well" are other words."""
    spelt = with_digits_spelt(text).casefold().replace("\u2019", "'")
    return "".join(letters_of(sign) or sign * (sign in "'+#&") for sign in spelt)
