"""Giving a bare transcript the letter case and the punctuation that a network writes.

Training on "HE IS OK" would teach it to shout, and on "he is ok" to drop its punctuation.
"""

import re
import unicodedata

from rapidfuzz.distance import Levenshtein

from adapt.words import letters_of, words_of

_SENTENCE_ENDS = ".?!\u3002\uff1f\uff01\u061f\u0964"
_MARKS = f"{_SENTENCE_ENDS},;:\uff0c\u3001\u060c"
_ENGLISH_I = re.compile(r"\bi\b")


def lacks_style(text: str) -> bool:
    """Whether it is all in one case, or has no punctuation."""
    return text.isupper() or text.islower() or not set(text).intersection(_MARKS)


def restyled(text: str, guess: str, language: str | None) -> str:
    """The words of `text`, with the case and the marks of the same words in a `guess`.

    Case or punctuation that the text has of its own is kept.
    """
    one_case, unmarked = text.isupper() or text.islower(), not set(text).intersection(_MARKS)
    words, guessed = words_of(text.lower() if one_case else text), words_of(guess)
    if not words:
        return ""
    keys = [letters_of(word) for word in words], [letters_of(word) for word in guessed]
    for kind, start, stop, first, _ in Levenshtein.opcodes(*keys).as_list():
        for place in range(start, stop) if kind in ("equal", "replace") else ():
            index = first + place - start
            if one_case and kind == "equal" and _is_own_case(guessed, index):
                words[place] = _with_case_of(words[place], guessed[index])
            if unmarked and place < len(words) - 1 and index < len(guessed) - 1:
                words[place] += _marks_after(guessed[index]) * (kind == "equal")
    if unmarked:
        words[-1] += _marks_after(guess)[-1:].strip(",;:") or _full_stop(text)
    if one_case:
        words = [_capitalised(w) if _starts_sentence(words, n) else w for n, w in enumerate(words)]
    styled = "".join(words)
    return _ENGLISH_I.sub("I", styled) if one_case and language == "en" else styled


def _starts_sentence(words: list[str], index: int) -> bool:
    return index == 0 or words[index - 1][-1] in _SENTENCE_ENDS


def _is_own_case(words: list[str], index: int) -> bool:
    """Rather than that of a sentence's start, or of a guess that shouts."""
    return not _starts_sentence(words, index) and not "".join(words).isupper()


def _with_case_of(word: str, model: str) -> str:
    capitals = iter([letter.isupper() for letter in model if letter.isalnum()])
    return "".join(c.upper() if c.isalnum() and next(capitals, False) else c for c in word)


def _capitalised(word: str) -> str:
    return re.sub(r"\w", lambda letter: letter[0].upper(), word, count=1)


def _marks_after(word: str) -> str:
    word = word.rstrip("\"' \u201d")
    return word[len(word.rstrip(_MARKS)) :][-1:]


def _full_stop(text: str) -> str:
    """Other scripts have other marks, or none, so there the guess alone decides."""
    script = unicodedata.name(text.rstrip()[-1], "").partition(" ")[0]
    return "." if script in ("LATIN", "CYRILLIC", "GREEK", "DIGIT") else ""
