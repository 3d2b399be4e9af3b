"""Pronunciation lexicons, as Kaldi, Sphinx and CMUdict write them."""

import re
from pathlib import Path

from adapt.errors import AdaptError
from adapt.formats.text import Line, read_lines
from adapt.search.lexicon import Lexicon, Pronunciation

_VARIANT_SUFFIX = re.compile(r"(?<=.)\(\d+\)$")
_COMMENT_LINE = re.compile(r";;|##|#\s")
# A decimal point or an exponent tells a probability from a phone named "9".
_PROBABILITY = re.compile(r"-?(\d*\.\d+|\d+\.|[\d.]+[eE][-+]?\d+)")


def read_lexicon(path: Path) -> Lexicon:
    """Lines of `WORD [probability] PHONE...`. A variant repeats the word, or is `WORD(2)`."""
    lines = [line for line in read_lines(path) if not _COMMENT_LINE.match(line.text)]
    if not lines:
        raise AdaptError(f"{path}: the lexicon has no words")
    second_fields = ["".join(line.fields[1:2]) for line in lines]
    weighted = any(map(_PROBABILITY.fullmatch, second_fields)) or set(second_fields) == {"1"}
    return Lexicon.of(_entry(line, weighted) for line in lines)


def _entry(line: Line, weighted: bool) -> tuple[str, Pronunciation]:
    word, *phones = line.fields
    if "#" in phones:
        phones = phones[: phones.index("#")]
    probability = 1.0
    if weighted and phones and (phones[0] == "1" or _PROBABILITY.fullmatch(phones[0])):
        try:
            probability = float(phones.pop(0))
        except ValueError:
            probability = 0.0
        if not 0 < probability <= 1:
            raise line.error(f"the probability of {word} must be above 0 and at most 1")
    if not phones:
        raise line.error(f"{word} has no phones")
    if number := next(filter(_PROBABILITY.fullmatch, phones), None):
        raise line.error(f"{number} stands where a phone of {word} should")
    return _VARIANT_SUFFIX.sub("", word), Pronunciation(tuple(phones), probability)
