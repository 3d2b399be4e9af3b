"""Timed words, and how they are written as text, JSON, SubRip (SRT) or WebVTT."""

import html
import json
from collections.abc import Callable, Sequence
from typing import NamedTuple

from adapt.formats.cues import Span as Span
from adapt.formats.cues import cue_groups, lines_of, readable


class Cue(NamedTuple):
    span: Span
    speaker: str | None  # None where the file names none


def cues_of(words: Sequence[Span]) -> list[Span]:
    groups = (words[group] for group in cue_groups(words))
    return [Span(group[0].start, group[-1].end, as_text(group).strip()) for group in groups]


def as_text(spans: Sequence[Span]) -> str:
    return " ".join(span.text for span in spans) + "\n"


def as_json(spans: Sequence[Span], **more: object) -> str:
    segments = [{"start": round(a, 3), "end": round(b, 3), "text": text} for a, b, text in spans]
    content = {"text": as_text(spans).strip(), "segments": segments} | more
    return json.dumps(content, indent=2, ensure_ascii=False) + "\n"


def as_srt(spans: Sequence[Span]) -> str:
    """SubRip has no escapes, so what players would take for markup gets look-alike signs."""
    plain = str.maketrans("<>{}", "\u2039\u203a()")
    return "".join(
        f"{number}\n{_times(span, ',')}\n{_shown(span).translate(plain)}\n\n"
        for number, span in enumerate(readable(spans), 1)
    )


def as_vtt(spans: Sequence[Span]) -> str:
    cues = (f"{_times(x, '.')}\n{html.escape(_shown(x), quote=False)}\n\n" for x in readable(spans))
    return "WEBVTT\n\n" + "".join(cues)


# By the suffix of the file.
WRITERS: dict[str, Callable[[Sequence[Span]], str]] = {
    "txt": as_text,
    "json": as_json,
    "srt": as_srt,
    "vtt": as_vtt,
}


def _shown(span: Span) -> str:
    return "\n".join(lines_of(span.text))


def _times(span: Span, point: str) -> str:
    def clock(time: float) -> str:
        seconds, thousandths = divmod(round(1000 * time), 1000)
        return (
            f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}{point}{thousandths:03}"
        )

    return f"{clock(span.start)} --> {clock(span.end)}"
