"""Timed words, and how they are written as text, JSON, SubRip (SRT) or WebVTT."""

import html
import json
from collections.abc import Callable, Sequence
from typing import NamedTuple

_CUE_LETTERS, _CUE_SECONDS, _PAUSE_SECONDS = 80, 7.0, 0.6


class Span(NamedTuple):
    start: float  # seconds
    end: float
    text: str

    def later(self, seconds: float) -> "Span":
        return Span(self.start + seconds, self.end + seconds, self.text)


class Turn(NamedTuple):
    span: Span
    speaker: str | None  # None where the file names none


def cues_of(words: Sequence[Span]) -> list[Span]:
    """Timed words in groups that can be read at a glance. A pause starts a new one."""
    cues: list[Span] = []
    for word in words:
        if cues and word.start - cues[-1].end < _PAUSE_SECONDS:
            longer = Span(cues[-1].start, word.end, f"{cues[-1].text} {word.text}")
            if len(longer.text) <= _CUE_LETTERS and longer.end - longer.start <= _CUE_SECONDS:
                cues[-1] = longer
                continue
        cues.append(word)
    return cues


def as_text(spans: Sequence[Span]) -> str:
    return " ".join(span.text for span in spans) + "\n"


def as_json(spans: Sequence[Span]) -> str:
    segments = [{"start": round(a, 3), "end": round(b, 3), "text": text} for a, b, text in spans]
    content = {"text": as_text(spans).strip(), "segments": segments}
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


def as_srt(spans: Sequence[Span]) -> str:
    """SubRip has no escapes, so what players would take for markup gets look-alike signs."""
    plain = str.maketrans("<>{}", "\u2039\u203a()")
    return "".join(
        f"{number}\n{_times(span, ',')}\n{_one_line(span).translate(plain)}\n\n"
        for number, span in enumerate(spans, 1)
    )


def as_vtt(spans: Sequence[Span]) -> str:
    cues = (f"{_times(x, '.')}\n{html.escape(_one_line(x), quote=False)}\n\n" for x in spans)
    return "WEBVTT\n\n" + "".join(cues)


# By the suffix of the file.
WRITERS: dict[str, Callable[[Sequence[Span]], str]] = {
    "txt": as_text,
    "json": as_json,
    "srt": as_srt,
    "vtt": as_vtt,
}


def _one_line(span: Span) -> str:
    return " ".join(span.text.split())


def _times(span: Span, point: str) -> str:
    def clock(time: float) -> str:
        seconds, thousandths = divmod(round(1000 * time), 1000)
        return (
            f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{point}{thousandths:03}"
        )

    return f"{clock(span.start)} --> {clock(span.end)}"
