"""Telling the code page of text that is not UTF-8, where that can be done without doubt."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

IsWord = Callable[[str], bool]
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("iso8859-15", "iso8859-2", "koi8-r", "mac-roman", "cp850", "cp866"),
    *("cp874", "cp932", "gb18030", "cp949", "cp950"),
)
_WORD = re.compile(r"[^\W\d_]+(?:['\u2019][^\W\d_]+)*")
# Quotes, dashes, the ellipsis and the hard space, on which all of Windows's code pages agree.
_ONLY_MARKS = re.compile(rb"[\x00-\x7f\x85\x91-\x97\xa0]*")
# A quote or a hard space inside a word is rather a letter of DOS or of an old Mac.
_MARK_IN_A_WORD = re.compile(rb"[A-Za-z][\x91\x93-\x95][A-Za-z]")
_is_word: ContextVar[IsWord | None] = ContextVar("is_word", default=None)


@contextmanager
def knowing(is_word: IsWord | None) -> Iterator[None]:
    """Inside, a lexicon helps to tell code pages. It is asked only about text that is not UTF-8."""
    token = _is_word.set(is_word)
    try:
        yield
    finally:
        _is_word.reset(token)


def code_page_of(content: bytes) -> str | None:
    """That which makes known words of most of the foreign letters, if all such give the same text.

    Failing that, Windows-1252 if those bytes can only be its punctuation.
    """
    if is_word := _is_word.get():
        readings: dict[str, str] = {}  # by the text, the first code page that gives it
        for page in _CODE_PAGES:
            with suppress(UnicodeDecodeError):
                text = unicodedata.normalize("NFC", content.decode(page))
                if not re.search("[\x80-\x9f]", text):
                    readings.setdefault(text, page)
        with knowing(None):  # The lexicon may have to be read first.
            scores = {page: _known_words(text, is_word) for text, page in readings.items()}
        if best := max(scores.values(), default=0):
            leaders = [page for page, score in scores.items() if score == best]
            return leaders[0] if len(leaders) == 1 else None
    return (
        "cp1252" if _ONLY_MARKS.fullmatch(content) and not _MARK_IN_A_WORD.search(content) else None
    )


def _known_words(text: str, is_word: IsWord) -> int:
    """How many of its words with foreign letters are known, or 0 if most are not."""
    foreign = {word for word in _WORD.findall(text) if not word.replace("\u2019", "").isascii()}
    known = sum(map(is_word, foreign))
    return known if 2 * known >= len(foreign) else 0
