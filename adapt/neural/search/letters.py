"""Words as runs of letters, in the form in which a text and a network's tokens are compared."""

import unicodedata

import regex

# A surrogate stands for a byte of a letter that several tokens share.
LETTERS = regex.compile(r"[\p{L}\p{M}\p{Cs}]+")
_ACCENTS = regex.compile("[\\u0300-\\u036f]")


def plain_words(text: str) -> list[str]:
    """Its runs of letters, `folded`. So "Don't" is two, and a number is none."""
    return LETTERS.findall(folded(text))


def folded(text: str) -> str:
    """Without letter case and accents, which a network often has otherwise than a speaker."""
    if text.isascii():
        return text.lower()
    bare = _ACCENTS.sub("", unicodedata.normalize("NFD", text.casefold()))
    return unicodedata.normalize("NFC", bare)
