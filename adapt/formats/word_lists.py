"""A speaker's own words: one word or phrase a line, perhaps with how it sounds."""

import csv
import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from adapt.errors import AdaptError
from adapt.formats.tables import records
from adapt.formats.text import Line, read_lines

log = logging.getLogger(__name__)
_LONGEST = 100  # characters of an entry
MOST_ENTRIES = 50_000
_TOO_MANY = f"a word list may have at most {MOST_ENTRIES:,} entries: keep those that are missed"
_BULLET = re.compile(r"^(?:[-*+\u2013\u2014]\s+|[\u2022\u25e6\u00b7\u25aa]\s*)")
_NUMBER = re.compile(r"^(\d{1,5})[.)]\s+")
_COMMENT = re.compile(r"(^|\s)(#+|//)(\s.*|$)")
_WEIGHT = re.compile(r"\s+:\s*\d+(\.\d+)?$|(?<=\D):\s*\d+\.\d+$")  # as other recognisers take one
_DRAGON_HEADER = "@Version="
_ARROW = re.compile(r"[-=]+>|\u2192")
_SEPARATOR = re.compile(r"(?<!\d),|,(?!\d{3}\b)|[;\t|\uff0c\u3001\uff1b]")
_QUOTED = re.compile("^[\"'\u201c\u201e\u2018\u00ab](.+)[\"'\u201d\u201c\u2019\u00bb]$")
_INVISIBLE = re.compile("[\u00ad\u200b\u2060\ufeff\u200e\u200f]")
_TERMS_HEADER = re.compile(
    r"(my )?(term|word|name|phrase|keyword|hotword|spelling|written( form)?)s?|entry|vocabulary",
    re.IGNORECASE,
)
_SOUNDS_HEADER = re.compile(r"sounds?( like)?|pronunciations?|spoken( form)?", re.IGNORECASE)
_MOST_TITLE_ROWS = 4
Row = tuple[Line, list[str]]  # with its cells


class Entry(NamedTuple):
    """A `spelling`, and other ways in which a recogniser may write what it `sounds` like."""

    spelling: str
    sounds: tuple[str, ...] = ()

    def __str__(self) -> str:
        return " = ".join(filter(None, [self.spelling, ", ".join(self.sounds)]))

    def as_line(self) -> str:
        """In quotes, if a list would otherwise read it as something else."""
        text = str(self)
        is_plain = _cells(text) == [text] and not (
            _NUMBER.match(text) or _TERMS_HEADER.fullmatch(text)
        )
        return text if is_plain else '"{}"'.format(text.replace('"', '""'))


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
        path = Path(words).expanduser()
        if not (entries := entries_in(list(read_lines(path)))):
            log.warning("The word list %s is empty", path)
        return entries
    if len(words := list(islice(words, MOST_ENTRIES + 1))) > MOST_ENTRIES:
        raise AdaptError(_TOO_MANY)
    filled = (text for text in words if not isinstance(text, str) or text.strip())
    return tuple(dict.fromkeys(map(entry_of, filled)))


def entries_in(lines: Sequence[Line]) -> tuple[Entry, ...]:
    """Bullets, numbers, quotes, comments, weights and headings that end in a colon are passed over.

    A line without `=` may hold several entries, with commas, semicolons or tabs between them. Of a
    table with a header, the column of terms is taken.
    """
    if lines and lines[0].text.startswith(("{\\rtf", "<", "[", "{")):
        raise lines[0].error("this is not a plain list: save it as text, with one word a line")
    if lines and lines[0].text.startswith(_DRAGON_HEADER):
        rows = [(line, [_of_dragon(line.text)]) for line in lines[1:]]
    elif (table := _column_of_terms(lines)) is not None:
        rows = table
    else:
        rows = _listed(lines)
    entries: list[Entry] = []
    for line, cells in rows:
        try:
            entries += map(entry_of, cells)
        except AdaptError as error:
            raise line.error(str(error)) from None
        if len(entries) > MOST_ENTRIES:
            raise line.error(_TOO_MANY)
    return tuple(dict.fromkeys(entries))


def _of_dragon(text: str) -> str:
    """Dragon has backslashes, and perhaps a category, between the written and the spoken form."""
    written, *others = text.split("\\")
    return f"{written} = {others[-1]}" if others and others[-1].strip() else written


def _column_of_terms(lines: Sequence[Line]) -> list[Row] | None:
    """With any column of their sounds. None unless one of the first lines is a table's header."""
    for place, header in enumerate(lines[: _MOST_TITLE_ROWS + 1]):
        separator = max(",;\t|", key=header.text.count)
        names = [name.strip() for name in _split(header.text, separator)]
        terms = [n for n, name in enumerate(names) if _TERMS_HEADER.fullmatch(name)]
        if not terms or sum(map(bool, names)) < 2:
            continue
        if len(terms := [n for n in terms if "name" not in names[n].lower()] or terms) > 1:
            found = " and ".join(names[n] for n in terms)
            raise header.error(f"the columns {found} may each hold the words: keep only one")
        sounds = [n for n, name in enumerate(names) if _SOUNDS_HEADER.fullmatch(name)]
        rows = []
        for line, cells in records(lines[place + 1 :], separator, len(names)):
            cells += [""] * len(names)
            if any(map(str.isalnum, term := cells[terms[0]])):
                heard = ", ".join(cells[n] for n in sounds if cells[n].strip())
                rows.append((line, [f"{term} = {heard}" if heard else term]))
        return rows
    return None


def _listed(lines: Sequence[Line]) -> list[Row]:
    lines = [line for line in lines if _cells(line.text)]
    numbers = [match[1] for line in lines if (match := _NUMBER.match(line.text))]
    marked = len(numbers) + sum(bool(_BULLET.match(line.text)) for line in lines)
    # In a list that is not numbered, a number belongs to its name, as in "1. FC Köln".
    counts_up = len(set(numbers)) == len(numbers) and 2 * marked > len(lines) and marked > 1
    is_numbered = counts_up or len(numbers) == len(lines) > 2
    rows = [(x, _cells(_NUMBER.sub("", x.text) if is_numbered else x.text)) for x in lines]
    if rows[1:] and _TERMS_HEADER.fullmatch(rows[0][0].text.strip(",;\t")):
        rows = rows[1:]
    # A table's rows have as many separators, however many of their cells are empty.
    widths = [len(cells) if "=" in x.text else len(_SEPARATOR.split(x.text)) for x, cells in rows]
    for width, count in Counter(widths).most_common(1):
        wide = [
            row
            for row, row_width in zip(rows, widths, strict=True)
            if row_width == width and row[1][1:]
        ]
        if len(wide) > 1 and 2 * count > len(rows):
            line, (first, second, *_) = wide[0]
            raise line.error(
                "this looks like a table. Head its column of words with `Term`, give each word a "
                f"line of its own or, if the second says how the first sounds, write "
                f"{first.strip()} = {second.strip()}"
            )
    return rows


def _cells(text: str) -> list[str]:
    if text.startswith('"'):  # As a spreadsheet writes a cell that holds a separator.
        cells = _split(text, next((sign for sign in ",;\t" if f'"{sign}' in text), ","))
        return [cell for cell in (*cells[:-1], _uncommented(cells[-1], text)) if cell.strip()]
    text = _WEIGHT.sub("", _BULLET.sub("", _COMMENT.sub("", text)).strip())
    if text.endswith(":") or not any(map(str.isalnum, text)) or re.fullmatch("sep=.", text):
        return []
    if "\\\\" in text and "=" not in text:
        return [_of_dragon(text)]
    return [cell for cell in ([text] if "=" in text else _SEPARATOR.split(text)) if cell.strip()]


def _uncommented(last_cell: str, text: str) -> str:
    return last_cell if text.endswith('"') else _COMMENT.sub("", last_cell)


def _split(text: str, separator: str) -> list[str]:
    return next(
        csv.reader([text[: csv.field_size_limit()]], delimiter=separator, skipinitialspace=True)
    )


def _cleaned(text: str) -> str:
    return _QUOTED.sub(r"\1", " ".join(_INVISIBLE.sub("", text).split())).strip()
