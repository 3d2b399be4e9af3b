"""Words and letters, as far as they can be told without knowing the language."""

import re
import unicodedata
from contextlib import suppress

_UNSPACED = "\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
_UNSPACED_LETTER = re.compile(f"[{_UNSPACED}]")
_WORD = re.compile(rf"\s*(?:[{_UNSPACED}][^\w\s]*|[^\s{_UNSPACED}]+)")


def words_of(text: str) -> list[str]:
    """Each with the space before it. In a script without spaces, each letter is a word."""
    return _WORD.findall(text)


def letters_of(word: str) -> str:
    """In lower case, without punctuation."""
    return "".join(c for c in word.lower() if unicodedata.category(c)[0] in "LMN")


def is_unspaced(letter: str) -> bool:
    """Whether it is of a script that is written without spaces, such as Chinese or Thai."""
    return bool(_UNSPACED_LETTER.match(letter))


def space_between(before: str, after: str) -> str:
    """What joins two pieces of text: a space, unless both are in a script without spaces."""
    last, first = letters_of(before)[-1:], letters_of(after)[:1]
    return "" if not before or (is_unspaced(last) and is_unspaced(first)) else " "


def primary_language(tag: str) -> str:
    """Of a tag such as en-US, pt_BR or ger. Models know Norwegian's Bokmål as "no"."""
    from langcodes import Language

    with suppress(ValueError):
        tag = Language.get(tag).language or tag
    return {"nb": "no", "fil": "tl", "jv": "jw"}.get(tag, tag)
