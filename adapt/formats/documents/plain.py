"""Paragraphs of plain text."""

import re
import unicodedata
from collections.abc import Iterable
from itertools import groupby

_ADDRESS = re.compile(r"@|://|^\W*www\.|^\W*(~|\w:)?[/\\]\S+[/\\]|\w\.(com|org|net|edu|gov)\b")
_CONTROL = re.compile(r"\x1b\[[\d;]*[A-Za-z]|[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_UNSEEN = dict.fromkeys(map(ord, "\u00ad\u200b\u2060\ufeff"))  # Some stand inside words.


def paragraphs_in(lines: Iterable[str]) -> list[str]:
    """Empty lines part them, and so do quoted ones, which are left out."""
    runs = groupby(map(str.strip, lines), lambda line: line[:1] not in ("", ">"))
    return [" ".join(run) for is_prose, run in runs if is_prose]


def without_controls(text: str) -> str:
    """Such as a terminal's colours and the breaks of pages."""
    return _CONTROL.sub(lambda sign: " " * (len(sign[0]) == 1), text)


def tidied(paragraph: str) -> str:
    """On one line, without the addresses of mail, sites and files."""
    words = unicodedata.normalize("NFKC", without_controls(paragraph)).translate(_UNSEEN).split()
    text = " ".join(word for word in words if word.isalpha() or not _ADDRESS.search(word))
    return text.encode(errors="ignore").decode()
