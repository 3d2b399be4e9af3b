"""What people save as a recording's .txt: plain words, but also times, names and formatting."""

import logging
import math
import re
from collections.abc import Sequence
from pathlib import Path

from striprtf.striprtf import rtf_to_text

from adapt.errors import REPEATS
from adapt.formats.subtitles import read_subtitles
from adapt.formats.text import Line, read_lines
from adapt.formats.transcripts import Cue, Span

log = logging.getLogger(__name__)
_CLOCK = r"(?:\d{1,2}:)?\d{1,3}:[0-5]\d(?:[.,]\d+)?"
_SECONDS = r"\d+(?:[.,]\d+)?"
_SPANS = (
    re.compile(rf"({_SECONDS})\t({_SECONDS})(?:\t(.*))?"),  # Audacity's labels
    # and those that went through a spreadsheet
    re.compile(rf'"?({_SECONDS})"?[;\t]"?({_SECONDS})"?[;\t](?![\d;]*$)"?(.*?)"?'),
    re.compile(r'"?(\d+\.\d+|0(?=\W+\d+\.))"?,"?(\d+(?:\.\d+)?)"?,"?(.*?)"?'),
    re.compile(rf"\[({_CLOCK}) *-+> *({_CLOCK})\](.*)"),  # as whisper.cpp and Whisper print them
    re.compile(rf"\[({_SECONDS})s? *-+> *({_SECONDS})s?\](.*)"),  # and faster-whisper's examples
)
_START = re.compile(rf"(?:[\[(]({_CLOCK})[\])]|({_CLOCK})(?=\s|$))[\s:-]*(.*)")  # YouTube's
_NUMBERED = (
    r"(?:speaker|spk|sprecher(?:in)?|locuteur|hablante|participant|interviewe[er])[ _-]?\w{0,2}"
)
_SPEAKER = re.compile(rf"\[?({_NUMBERED})(?:\]:?| ?:)(?:\s+|$)", re.IGNORECASE)
_NAME = re.compile(r"([^\W\d_][\w.'-]*(?: [\w.'-]+){0,2}):(?:\s+|$)")
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # a terminal's, as whisper.cpp prints them
_REMARK = re.compile(r"\[([^\[\]]*)\]")


def read_typed(path: Path) -> list[Cue] | str:
    """Its timed cues if it has times, and otherwise its words. What it leaves out, it names."""
    lines = [Line(path, line.number, _COLOUR.sub("", line.text)) for line in read_lines(path)]
    if lines and lines[0].text.startswith("{\\rtf"):
        plain = rtf_to_text("\n".join(line.text for line in lines), errors="replace")
        numbered = enumerate(map(str.strip, plain.splitlines()), 1)
        lines = [Line(path, number, text) for number, text in numbered if text]
    timed = [line for line in lines if not line.text.startswith("\\\t")]  # Audacity's frequencies
    cues: list[Cue] | None
    if any(_span(line) for line in timed):
        cues = _spans(timed)
    elif any(re.match(rf"{_CLOCK}\s*-+>", line.text) for line in lines):
        cues = read_subtitles(path)
    elif (cues := _starts(lines)) is None:
        return " ".join(text for text, _ in _spoken(path, [line.text for line in lines]))
    spoken = zip(cues, _spoken(path, [cue.span.text for cue in cues]), strict=True)
    return [
        Cue(x.span._replace(text=text), name or x.speaker) for x, (text, name) in spoken if text
    ]


def _span(line: Line) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(line.text) for pattern in _SPANS)), None)


def _spans(lines: Sequence[Line]) -> list[Cue]:
    cues = []
    for line in lines:
        if not (match := _span(line)):
            raise line.error("other lines start with their times, and this one does not")
        start, end, text = _seconds(match[1]), _seconds(match[2]), (match[3] or "").strip()
        if text and end <= start:
            raise line.error(f"{start} to {end} s is not a span of time")
        cues.append(Cue(Span(start, end, text), None))
    return cues


def _starts(lines: Sequence[Line]) -> list[Cue] | None:
    """Each lasts until the next. A lone "10:30 is fine" is a sentence, unless it starts at 0."""
    marks = [(n, match) for n, line in enumerate(lines) if (match := _START.fullmatch(line.text))]
    times = [_seconds(match[1] or match[2]) for _, match in marks]
    if not marks or marks[0][0] or times != sorted(set(times)):
        return None
    if len(marks) == 1 and times[0] and marks[0][1][3] and not marks[0][1][1]:
        return None
    stops = [*(n for n, _ in marks[1:]), len(lines)]
    texts = (
        " ".join([match[3], *(line.text for line in lines[first + 1 : stop])]).strip()
        for (first, match), stop in zip(marks, stops, strict=True)
    )
    return [
        Cue(Span(*timed_text), None)
        for timed_text in zip(times, [*times[1:], math.inf], texts, strict=True)
    ]


def _seconds(clock: str) -> float:
    parts = reversed(clock.replace(",", ".").split(":"))
    return sum(float(part) * 60**place for place, part in enumerate(parts))


def _spoken(path: Path, texts: Sequence[str]) -> list[tuple[str, str | None]]:
    """Each without its speaker's name, which comes beside it, and without remarks in brackets.

    Any name counts if most lines have one and one comes again. So "Note: buy milk" stays.
    """
    texts = [" ".join(text.split()) for text in texts]  # Word processors write other spaces.
    names = [match[1] for match in map(_NAME.match, texts) if match]
    is_dialogue = 2 * len(names) > len(texts) and len(set(names)) < len(names)
    spoken, dropped = list[tuple[str, str | None]](), list[str]()

    def without_remark(match: re.Match[str]) -> str:
        """One word in brackets may have been said, or be a noise that the recogniser knows."""
        is_remark = len(match[1].split()) > 1 or re.fullmatch(_CLOCK, match[1])
        dropped.extend([match[0]] if is_remark else [])
        return " " if is_remark else match[0]

    for text in texts:
        label = _SPEAKER.match(text) or (_NAME.match(text) if is_dialogue else None)
        dropped += [label[0].strip()] if label else []
        words = _REMARK.sub(without_remark, text[label.end() :] if label else text)
        spoken.append((" ".join(words.split()), label[1] if label else None))
    if dropped:
        notice = "%s: names of speakers and remarks are not taken for words, such as %s"
        log.warning(notice, path, dropped[0], extra=REPEATS)
    return spoken
