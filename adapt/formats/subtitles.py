"""Reading SubRip (SRT) and WebVTT. A cue that cannot be read is an error, never skipped."""

import html
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from adapt.errors import recoverable, report
from adapt.formats.text import Line, read_raw_lines
from adapt.formats.transcripts import Cue, Span

_CLOCK = r"(?:(\d{1,4}):)?(\d{1,3}):([0-5]?\d)(?:[,.](\d{1,9}))?"
_TIMES = re.compile(rf"{_CLOCK}\s*-+>\s*{_CLOCK}(?:\s.*)?")
_LIKE_TIMES = re.compile(r"-->|^\d+:\d\d[:.,].*\d:\d\d[:.,]\d+\S*$")
_ASIDE = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
_MARKUP = re.compile(
    r"<rt>.*?</rt>|</?(?:[biusvc]|font|lang|ruby|rt|span)(?:[ .][^<>]*)?>|<[\d:.]+>|\{\\[^{}]*\}",
    re.IGNORECASE,
)
_VOICE = re.compile(r"<v(?:\.\S+)? ([^<>]+)>")
_WORD_TIME = re.compile(r"<[\d:.]+>")
_LABEL = re.compile(r"([^\s:][^:.?!]{0,40}): +")


def read_subtitles(path: Path) -> list[Cue]:
    """A speaker is named by WebVTT's voice, or by "Name: " if most cues start so, as in Zoom's."""
    cues = list(_cues(path))
    # YouTube's automatic captions time each word, and show each line again in the next cues.
    rolls = any(_WORD_TIME.search(text) for _, texts in cues for text in texts)
    turns, shown = list[Cue](), list[str]()
    for line, texts in cues:
        plain = [stripped for text in texts if (stripped := _plain(text))]
        repeats = rolls and plain[:1] == shown[-1:] and not _WORD_TIME.search("".join(texts[:1]))
        if text := " ".join(plain[repeats:]):
            voice = _VOICE.search(" ".join(texts))
            with recoverable():
                turns.append(Cue(Span(*_times(line), text), voice and html.unescape(voice[1])))
        shown = plain
    labels = [_LABEL.match(turn.span.text) for turn in turns]
    names = [label[1] for label in labels if label]
    if 2 * len(names) <= len(turns) or (len(set(names)) == len(names) and len(turns) < 2):
        return turns
    return [
        Cue(span._replace(text=span.text[label.end() :]), label[1]) if label else Cue(span, voice)
        for (span, voice), label in zip(turns, labels, strict=True)
    ]


def _cues(path: Path) -> Iterator[tuple[Line, list[str]]]:
    """The line of each cue's times, and its text. Editors add and lose blank lines."""
    lines = [line._replace(text=line.text.strip()) for line in read_raw_lines(path)]
    is_vtt = any(line.text.startswith("WEBVTT") for line in lines[:3])
    starts = [n for n, line in enumerate(lines) if _LIKE_TIMES.search(line.text)]
    for start, stop in zip([-1, *starts], [*starts, len(lines)], strict=True):
        body = lines[start + 1 : stop]
        if stop < len(lines):
            body = _without_name(body, is_vtt=is_vtt, is_first=start < 0)
        said = list(_without_asides(body) if is_vtt else (x for x in body if x.text))
        if start >= 0:
            yield lines[start], [line.text for line in said]
        elif said:
            report(said[0].error("expected times, as in 00:00:01,000 --> 00:00:02,500"))


def _without_name(body: Sequence[Line], *, is_vtt: bool, is_first: bool) -> list[Line]:
    """Less the number or the name of the next cue, which stands just above its times."""
    filled = [n for n, line in enumerate(body) if line.text]
    if not filled:
        return []
    last = filled[-1]
    apart = not body[last - 1].text if last else is_first
    is_number = body[last].text.isdecimal() and not is_vtt
    if (is_number and (apart or last == len(body) - 1)) or (
        apart and last == len(body) - 1 and is_vtt
    ):
        return list(body[:last])
    return list(body)


def _without_asides(body: Sequence[Line]) -> Iterator[Line]:
    """A header, a note or a style starts a paragraph, and lasts to its end."""
    aside, starts_paragraph = False, bool(body) and body[0].number == 1
    for line in body:
        aside = bool(line.text and (aside or (starts_paragraph and _ASIDE.match(line.text))))
        starts_paragraph = not line.text
        if line.text and not aside:
            yield line


def _plain(text: str) -> str:
    return " ".join(html.unescape(_MARKUP.sub("", text)).split())


def _times(line: Line) -> tuple[float, float]:
    if not (match := _TIMES.fullmatch(line.text)):
        raise line.error("expected times, as in 00:00:01,000 --> 00:00:02,500")
    start, end = (
        3600 * int(hours or 0) + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}")
        for hours, minutes, seconds, fraction in (match.groups()[:4], match.groups()[4:])
    )
    if end <= start:
        raise line.error(f"{start} to {end} s is not a span of time")
    return start, end
