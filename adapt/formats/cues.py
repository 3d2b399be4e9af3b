"""Timed words in groups that can be read at a glance, as subtitles."""

import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from adapt.words import words_of

LINE_WIDTH, LEAST_SECONDS = 42, 1.0
_MOST_SECONDS, _PAUSE_SECONDS, _LONGEST_PAUSE = 7.0, 0.6, 2.0
_FULL_STOPS = ".", "?", "!", "\u3002", "\uff1f", "\u0964"
_COMMAS = ",", ";", ":", "\uff0c", "\u3001", "\u060c"
_FEW_LETTERS = 16


class Span(NamedTuple):
    start: float  # seconds
    end: float
    text: str

    def later(self, seconds: float) -> "Span":
        return Span(self.start + seconds, self.end + seconds, self.text)


def cue_groups(words: Sequence[Span]) -> list[slice]:
    """Each fits on two lines. Of all ways to cut them, this strands the fewest words, and ends
    most groups at a full stop, a comma or a pause.
    """
    costs, starts = [0.0], [0]  # of the best cutting of so many words, and its last group's start
    for stop in range(1, len(words) + 1):
        options = []
        for start in reversed(range(stop)):
            if start < stop - 1 and not _fits(words[start:stop]):
                break
            options.append((costs[start] + _cost(words, start, stop), start))
        cost, start = min(options)
        costs.append(cost)
        starts.append(start)
    groups, stop = list[slice](), len(words)
    while stop:
        groups.append(slice(starts[stop], stop))
        stop = starts[stop]
    return groups[::-1]


def lines_of(text: str) -> list[str]:
    """One, or two that are as alike in length as can be."""
    words = words_of(" ".join(text.split()))
    cuts = [("".join(words[:n]), "".join(words[n:]).strip()) for n in range(1, len(words))]
    if _width(whole := "".join(words)) <= LINE_WIDTH or not cuts:
        return [whole]
    return list(min(cuts, key=lambda lines: max(map(_width, lines))))


def readable(cues: Sequence[Span]) -> list[Span]:
    """A brief one stays for longer, or else comes sooner, as far as its neighbours leave room."""
    shown: list[Span] = []
    for cue, following in zip(cues, [*cues[1:], None], strict=False):
        latest = float("inf") if following is None else following.start
        end = max(cue.end, min(cue.start + LEAST_SECONDS, latest))
        earliest = shown[-1].end if shown else 0.0
        shown.append(Span(min(cue.start, max(end - LEAST_SECONDS, earliest)), end, cue.text))
    return shown


def _fits(words: Sequence[Span]) -> bool:
    if (
        words[-1].end - words[0].start > _MOST_SECONDS
        or words[1].start - words[0].end > _LONGEST_PAUSE
    ):
        return False
    widths = [_width(word.text) + 1 for word in words]
    first = 0
    for width in widths:
        if first + width > LINE_WIDTH + 1:
            break
        first += width
    return sum(widths) - first <= LINE_WIDTH + 1


def _cost(words: Sequence[Span], start: int, stop: int) -> float:
    group, following = words[start:stop], words[stop].start if stop < len(words) else float("inf")
    pauses = [b.start - a.end for a, b in zip(group, words[start + 1 : stop], strict=False)]
    inside = 2.0 * sum(word.text.endswith(_FULL_STOPS) for word in group[:-1])
    inside += 2.0 * sum(pause >= _PAUSE_SECONDS for pause in pauses)
    is_natural = group[-1].text.endswith(_FULL_STOPS) or following - group[-1].end >= _PAUSE_SECONDS
    ending = 0.0 if is_natural else 1.0 if group[-1].text.endswith(_COMMAS) else 3.0
    letters = sum(_width(word.text) + 1 for word in group)
    is_too_brief = following - group[0].start < LEAST_SECONDS
    stranded = 0.3 * max(0, _FEW_LETTERS - letters) + 20.0 * is_too_brief
    return 1.0 + inside + ending + stranded + (letters / (2 * LINE_WIDTH)) ** 2


def _width(text: str) -> int:
    """A Chinese or Japanese letter takes the room of two."""
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(sign) in "WF") for sign in text)
