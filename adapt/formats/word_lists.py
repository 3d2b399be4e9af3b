"""A speaker's own words: one word or phrase a line, perhaps with how it sounds."""

import csv
import logging
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from adapt.errors import AdaptError
from adapt.formats.text import Line, read_lines

log = logging.getLogger(__name__)
_LONGEST = 100  # characters of an entry
MOST_ENTRIES = 50_000
_TOO_MANY = f"a word list may have at most {MOST_ENTRIES:,} entries: keep those that are missed"
_BULLET = re.compile(r"^(?:[-*+\u2013\u2014]\s+|[\u2022\u25e6\u00b7\u25aa]\s*|\d{1,4}[.)]\s+)")
_COMMENT = re.compile(r"(^|\s)(#+|//)(\s.*|$)")
_ARROW = re.compile(r"[-=]+>|\u2192")
_SEPARATOR = re.compile(r"(?<!\d),|,(?!\d{3}\b)|[;\t|\uff0c\u3001\uff1b]")
_QUOTED = re.compile("^[\"'\u201c\u201e\u2018\u00ab](.+)[\"'\u201d\u201c\u2019\u00bb]$")
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff\u200e\u200f]")


class Entry(NamedTuple):
    """A `spelling`, and other ways in which a recogniser may write what it `sounds` like."""

    spelling: str
    sounds: tuple[str, ...] = ()

    def __str__(self) -> str:
        return " = ".join(filter(None, [self.spelling, ", ".join(self.sounds)]))


def entry_of(text: str) -> Entry:
    """From `Kubernetes`, or `n8n = n eight n`, with commas between several sounds."""
    if not isinstance(text, str):
        raise AdaptError(f"a word of a list must be text, not {text!r}")
    spelling, equals, sounds = unicodedata.normalize("NFC", text).partition("=")
    forms = [_cleaned(spelling), *filter(None, map(_cleaned, _SEPARATOR.split(sounds)))]
    if _ARROW.search(text) or "=" in sounds or (equals and not forms[1:]):
        raise AdaptError(f"write {text[:_LONGEST]!r} as SPELLING = HOW IT SOUNDS")
    for form in forms:
        if not any(map(str.isalnum, form)):
            raise AdaptError(f"{text[:_LONGEST]!r} lacks a word")
        if any(unicodedata.category(sign) in ("Cc", "Cs") for sign in form):
            raise AdaptError(f"{form[:_LONGEST]!r} holds a control character")
        if len(form) > _LONGEST:
            raise AdaptError(f"{form[:40]!r}... is over {_LONGEST} characters: give a short phrase")
    return Entry(forms[0], tuple(forms[1:]))


def entries_of(words: Iterable[str] | str | PathLike[str]) -> tuple[Entry, ...]:
    """From a file, or from texts that are each one entry. Each comes once, in its first place."""
    if isinstance(words, str | PathLike):
        return read_word_list(Path(words).expanduser())
    if len(words := list(islice(words, MOST_ENTRIES + 1))) > MOST_ENTRIES:
        raise AdaptError(_TOO_MANY)
    filled = (text for text in words if not isinstance(text, str) or text.strip())
    return tuple(dict.fromkeys(map(entry_of, filled)))


def read_word_list(path: Path) -> tuple[Entry, ...]:
    """Bullets, numbers, quotes, comments and headings that end in a colon are passed over.

    A line without `=` may hold several entries, with commas, semicolons or tabs between them.
    """
    lines = list(read_lines(path))
    if lines and lines[0].text.startswith(("{\\rtf", "<", "[", "{")):
        raise lines[0].error("this is not a plain list: save it as text, with one word a line")
    rows = [(line, cells) for line in lines if (cells := _cells(line))]
    if len(rows) > 1 and 2 * sum(len(cells) == 2 for _, cells in rows) > len(rows):
        line, (first, second) = next(row for row in rows if len(row[1]) == 2)
        raise line.error(
            f"this looks like a table. Give each word a line of its own or, if the second column "
            f"says how the first sounds, write {first} = {second}"
        )
    entries: list[Entry] = []
    for line, cells in rows:
        try:
            entries += map(entry_of, cells)
        except AdaptError as error:
            raise line.error(str(error)) from None
        if len(entries) > MOST_ENTRIES:
            raise line.error(_TOO_MANY)
    if not entries:
        log.warning("The word list %s is empty", path)
    return tuple(dict.fromkeys(entries))


def _cells(line: Line) -> list[str]:
    text = _BULLET.sub("", _COMMENT.sub("", line.text)).strip()
    if text.endswith(":") or not any(map(str.isalnum, text)) or re.fullmatch("sep=.", text):
        return []
    if text.startswith('"'):  # As a spreadsheet writes a cell that holds a separator.
        separator = next((sign for sign in ",;\t" if f'"{sign}' in text), ",")
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = [text] if "=" in text else _SEPARATOR.split(text)
    return [cell for cell in cells if cell.strip()]


def _cleaned(text: str) -> str:
    return _QUOTED.sub(r"\1", " ".join(_INVISIBLE.sub("", text).split())).strip()
