"""Punctuation that is spoken, as in "comma" and "new paragraph"."""

from collections.abc import Iterable, Mapping
from importlib.resources import files

import regex

from adapt.errors import AdaptError

_MOST_LINES, _LONGEST_LINE = 200, 100
_OWN = r"[.,;:!?\u2026]*"  # what the model writes around such a word
_BETWEEN = r"[\s.,;:!?'\u2019-]*"
_COMMON_ZIPF = 5.5  # So common a word is hardly a name.


def marks_in(lines: Iterable[str]) -> dict[str, str]:
    """By what is said, in lower case, what is written. A line is as in `comma = ,`."""
    marks = {}
    for number, line in enumerate(lines, 1):
        said, _, written = (part.strip() for part in line.partition("="))
        if number > _MOST_LINES or len(line) > _LONGEST_LINE:
            limit = f"at most {_MOST_LINES} lines of {_LONGEST_LINE} characters are taken"
            raise AdaptError(f"The spoken marks, line {number}: {limit}")
        if line.strip() and not (written and regex.search(r"\p{L}", said)):
            raise AdaptError(f"The spoken marks, line {number}: write it as in virgule = ,")
        marks[" ".join(regex.findall(r"\w+", said.lower()))] = written.replace("\\n", "\n")
    return {said: written for said, written in marks.items() if said}


def usual_marks() -> dict[str, str]:
    """In English and German."""
    return marks_in(files(__package__).joinpath("marks.txt").read_text("utf-8").splitlines())


def pattern_of(phrases: Iterable[str]) -> str:
    """Of any of them, as a model may write it. The longest counts."""
    each = (_BETWEEN.join(map(regex.escape, x.split())) for x in sorted(phrases, key=len)[::-1])
    return rf"\b(?:{'|'.join(each) or '(?!)'})\b"


class SpokenMarks:
    """It takes a growing text piece by piece, and holds back what may yet become a mark."""

    def __init__(self, marks: Mapping[str, str], language: str | None) -> None:
        self._marks = {said.replace(" ", ""): written for said, written in marks.items()}
        self._language = language if language in ("de", "en") else "en"
        self._command = regex.compile(rf"{_OWN}\s*({pattern_of(marks)})", regex.IGNORECASE)
        begun = {" ".join(x.split()[:n]) for x in marks for n in range(1, len(x.split()))}
        self._begun = regex.compile(rf"{_OWN}\s*{pattern_of(begun)}$", regex.IGNORECASE)
        self._held, self._last_mark = "", ""  # the second only until a word has followed it

    def __call__(self, piece: str, *, ends: bool) -> str:
        text, self._held = self._held + piece, ""
        commands = list(self._command.finditer(text))
        if not ends and (begun := self._begun.search(text, commands[-1].end() if commands else 0)):
            text, self._held = text[: begun.start()], begun[0]
        written, start = "", 0
        for command in commands:
            written += self._after_a_mark(text[start : command.start()])
            self._last_mark = self._marks.get(regex.sub(r"\W", "", command[1].lower()), "")
            written, start = written + self._last_mark, command.end()
        return written + self._after_a_mark(text[start:])

    def _after_a_mark(self, text: str) -> str:
        """The spoken mark takes the place of the model's, and decides about the next capital."""
        from wordfreq import zipf_frequency

        if not (mark := self._last_mark):
            return text
        if not (text := regex.sub(rf"^{_OWN}\s*", "", text)):
            return ""
        word, self._last_mark = regex.split(r"\W", text)[0], ""
        if mark[-1] in ".?!\n":
            text = text[0].upper() + text[1:] if word.islower() else text
        elif word != "I" and word.istitle():
            is_common = zipf_frequency(word, self._language, "small") >= _COMMON_ZIPF
            text = text[0].lower() + text[1:] if is_common else text
        return text if mark[-1] == "\n" else f" {text}"
