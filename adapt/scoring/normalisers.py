"""Text normalisers, which make a transcript and a hypothesis comparable."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from functools import cache

from adapt.digits import with_digits_spelt
from adapt.errors import require_choice, require_extra
from adapt.transformers_internals import whisper_english_normaliser

Normaliser = Callable[[Sequence[str]], tuple[str, ...]]
# Thai and Lao, Tibetan and Burmese, Khmer, kana and Han are written without spaces.
_UNSPACED = re.compile("[\u0e00-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff]")
_LEADING_ZERO = re.compile(r"(?<![\w.,])0[0-9]+")  # Whisper's normaliser would drop it.
_BRACKETED = re.compile(r"\[[^\]]*\]|<[^>]*>")


def basic(words: Sequence[str]) -> tuple[str, ...]:
    """Lower case, without punctuation or [notes]. In a script without spaces, letters are words."""
    text = _BRACKETED.sub(" ", unicodedata.normalize("NFKC", " ".join(words)).lower())
    letters = (
        c if unicodedata.category(c)[0] in "LMN" else " " * (c not in "'\u2019") for c in text
    )
    return tuple(_UNSPACED.sub(r" \g<0> ", "".join(letters)).split())


def english(words: Sequence[str]) -> tuple[str, ...]:
    """Whisper's English normaliser without its table of British spellings; then digit by digit.

    That normaliser joins "four six two" to 462, which would count as one word.
    """
    text = _LEADING_ZERO.sub(lambda digits: " ".join(digits[0]), " ".join(words))
    text = _whisper_normaliser()(text.replace("\u2019", "'"))
    return basic([with_digits_spelt(text)])


_NORMALISERS: dict[str, Normaliser] = {"english": english, "basic": basic, "none": tuple}


def normaliser_for(language: str | None) -> str:
    return "english" if language == "en" else "basic"


def normaliser_named(name: str) -> Normaliser:
    require_choice("normaliser", name, _NORMALISERS)
    _NORMALISERS[name](())  # A missing library should not wait for the end of the work.
    return _NORMALISERS[name]


@cache
def _whisper_normaliser() -> Callable[[str], str]:
    require_extra("normaliser=english", "transformers")
    return whisper_english_normaliser()
