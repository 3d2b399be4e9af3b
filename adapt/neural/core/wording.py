"""Words and letters, as far as they can be told without knowing the language."""

import re
import unicodedata

_UNSPACED = "\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(rf"\s*(?:[{_UNSPACED}][^\w\s]*|[^\s{_UNSPACED}]+)")


def words_of(text: str) -> list[str]:
    """Each with the space before it. In a script without spaces, each letter is a word."""
    return _WORD.findall(text)


def letters_of(word: str) -> str:
    """In lower case, without punctuation."""
    return "".join(c for c in word.lower() if unicodedata.category(c)[0] in "LMN")
