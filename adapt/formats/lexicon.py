"""Pronunciation lexicons, as Kaldi, Sphinx, CMUdict and the Montreal Forced Aligner write them."""

import re
from collections.abc import Container
from pathlib import Path

from adapt.errors import AdaptError, recoverable
from adapt.formats.text import Line, read_lines
from adapt.search.lexicon import Lexicon, Pronunciation

_VARIANT_SUFFIX = re.compile(r"(?<=.)\(\d+\)$")
_COMMENT_LINE = re.compile(r";;|##|#\s|#$")
# A decimal mark or an exponent tells a probability from a phone named "9".
_FRACTION = re.compile(r"-?(\d*\.\d+|\d+\.|\d+,\d+|[\d.]+[eE][-+]?\d+)")
_WITH_SILENCE = 4  # numbers: the probability, then three for the pauses around the word


def read_lexicon(path: Path) -> Lexicon:
    """Lines of `WORD [probability] PHONE...`. A variant repeats the word, or is `WORD(2)`."""
    lines = [line for line in read_lines(path) if not _COMMENT_LINE.match(line.text)]
    if not lines:
        raise AdaptError(f"{path}: the lexicon has no words")
    rows = [_without_comment(line.fields) for line in lines]
    firsts = {row[1] for row in rows if row[1:]}
    weighted = any(map(_FRACTION.fullmatch, firsts)) or firsts == {"1"}
    whole = {"0", "1"} if weighted else set()  # the probabilities that could also be phones
    # Where every line has a probability, none is in doubt.
    mixed = not all(first in whole or _FRACTION.fullmatch(first) for first in firsts)
    doubtful = whole & {
        phone for row in rows if whole and mixed for phone in _phones(row[1:], whole)
    }
    symbols = {field for row in rows for field in row[1:]}
    has_numbers = weighted or any(map(_FRACTION.fullmatch, symbols))
    entries = []
    for line, (word, *rest) in zip(lines, rows, strict=True):
        if rest and not has_numbers:  # Most large lexicons need none of the checks below.
            entries.append((_without_variant(word), Pronunciation(tuple(rest))))
            continue
        with recoverable():
            if rest and rest[0] in doubtful:
                raise line.error(
                    f"{rest[0]} may be a probability or a phone; put 1.0 before a phone"
                )
            entries.append((_without_variant(word), _pronunciation(line, word, rest, whole)))
    return Lexicon.of(entries)


def _without_variant(word: str) -> str:
    return _VARIANT_SUFFIX.sub("", word) if word.endswith(")") else word


def _without_comment(fields: list[str]) -> list[str]:
    return fields[: fields.index("#", 1)] if "#" in fields[1:] else fields


def _phones(fields: list[str], whole: Container[str]) -> list[str]:
    if not fields or not (fields[0] in whole or _FRACTION.fullmatch(fields[0])):
        return fields
    pauses = fields[1:_WITH_SILENCE]
    fractions = [bool(_FRACTION.fullmatch(field)) for field in pauses]
    numbers = sum(
        is_fraction or field.isdigit() for is_fraction, field in zip(fractions, pauses, strict=True)
    )
    return fields[_WITH_SILENCE if any(fractions) and numbers == _WITH_SILENCE - 1 else 1 :]


def _pronunciation(
    line: Line, word: str, fields: list[str], whole: Container[str]
) -> Pronunciation:
    phones, probability = _phones(fields, whole), 1.0
    if len(phones) < len(fields):
        try:
            probability = float(fields[0].replace(",", "."))
        except ValueError:
            probability = 0.0
        if not 0 < probability <= 1:
            raise line.error(f"the probability of {word} must be above 0 and at most 1")
    if not phones:
        raise line.error(f"{word} has no phones")
    if number := next(filter(_FRACTION.fullmatch, phones), None):
        raise line.error(f"{number} stands where a phone of {word} should")
    return Pronunciation(tuple(phones), probability)
