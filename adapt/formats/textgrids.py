"""Praat's TextGrids, in their long and their short text form."""

import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path

from adapt.errors import REPEATS, AdaptError, listing
from adapt.formats.text import read_raw_lines
from adapt.formats.transcripts import Cue, Span

log = logging.getLogger(__name__)
Tiers = Mapping[str, Sequence[Span]]  # by name, the intervals that have a label
# Both forms hold the same texts, numbers and flags. All else is comment.
_VALUE = re.compile(r'"(?:[^"]|"")*+"|"|![^\n]*|\[[^\]\n]*\]|(?<![^\s=])[-+.\d<][^\s"]*')
_TRANSCRIPT_TIERS = (  # in order of preference
    r"utterances?|sentences?|transcript(ion)?s?|text|phrases?|ipus?",
    r"ort|ortho(graph\w*)?",
    r"words?|tokens?|ort-mau",
)
_OTHER_TIERS = (
    r"phon\w*|segments?|syll\w*|mau|kan(-mau)?|notes?|comments?|remarks?|translations?|gloss\w*"
    r"|pos|lemmas?|tones?|breaks?|misc|events?|noises?|silences?|speakers?"
)
_PAUSES = "", "sil", "sp", "<sil>", "<eps>", "<p:>", "#", "_", "{sl}"
_PAUSE_SECONDS, _LONGEST_SECONDS, _MARGIN_SECONDS = 0.4, 20.0, 0.2  # when words are joined


def read_textgrid(path: Path) -> list[Cue]:
    """The transcript, from the tier that its name says is one, or else from a tier a speaker.

    A tier of single words is joined into utterances. The Montreal Forced Aligner's "Ann - words"
    is the tier "words" of the speaker Ann.
    """
    tiers = {name: spans for name, spans in _read_tiers(path).items() if spans}
    kinds = {name: name.rpartition(" - ")[2].strip().lower() for name in tiers}
    for pattern in _TRANSCRIPT_TIERS:
        if chosen := [name for name in tiers if re.fullmatch(pattern, kinds[name])]:
            speakers = {name: name.rpartition(" - ")[0] or None for name in chosen}
            break
    else:
        chosen = [name for name in tiers if not re.fullmatch(_OTHER_TIERS, kinds[name])]
        speakers = {name: name if chosen[1:] else None for name in chosen}
    if (tiers and not chosen) or _overlap([tiers[name] for name in chosen]):
        raise AdaptError(
            f"{path}: which of the tiers {listing(tiers)} is the transcript? Name it `utterances`"
        )
    if unused := [name for name in tiers if name not in chosen]:
        log.warning("%s: these tiers are not used: %s", path, listing(unused), extra=REPEATS)
    turns = (Cue(span, speakers[name]) for name in chosen for span in _utterances(tiers[name]))
    return sorted(turns, key=lambda turn: turn.span)


def as_textgrid(tiers: Tiers, seconds: float) -> str:
    """The long form. The spans of a tier are in order and do not overlap."""
    end = round(max(seconds, *(span.end for spans in tiers.values() for span in spans), 0), 4)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    lines += ["xmin = 0", f"xmax = {end}", "tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for number, (name, spans) in enumerate(tiers.items(), 1):
        labels = {round(span.start, 4): span.text for span in spans}
        edges = sorted({0.0, end, *labels, *(round(span.end, 4) for span in spans)})
        tier = ['class = "IntervalTier"', f"name = {_quoted(name)}", "xmin = 0", f"xmax = {end}"]
        tier.append(f"intervals: size = {len(edges) - 1}")
        for index, (start, stop) in enumerate(pairwise(edges), 1):
            tier += [f"intervals [{index}]:", f"    xmin = {start}", f"    xmax = {stop}"]
            tier.append(f"    text = {_quoted(labels.get(start, ''))}")
        lines += [f"    item [{number}]:", *(f"        {line}" for line in tier)]
    return "\n".join(lines) + "\n"


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'


class _Values:
    def __init__(self, path: Path) -> None:
        self.path, self.place = path, 0
        self.content = "\n".join(line.text for line in read_raw_lines(path))
        self.found = (x for x in _VALUE.finditer(self.content) if x[0][0] not in "![")

    def error(self, cause: str) -> AdaptError:
        return AdaptError.at(self.path, self.content.count("\n", 0, self.place) + 1, cause)

    def next(self) -> str:
        if (match := next(self.found, None)) is None:
            raise self.error("the TextGrid is cut short")
        self.place = match.start()
        return match[0]

    def text(self) -> str:
        if len(value := self.next()) < 2 or value[0] != '"':
            raise self.error(f"expected text in quotes, found {value[:40]}")
        return value[1:-1].replace('""', '"')

    def number(self) -> float:
        value = self.next()
        try:
            if math.isfinite(number := float(value.replace(",", "."))):
                return number
        except ValueError:
            pass
        raise self.error(f"expected a number, found {value[:40]}")


def _read_tiers(path: Path) -> Tiers:
    values, tiers = _Values(path), dict[str, list[Span]]()
    if not values.text().startswith("ooTextFile") or values.text() != "TextGrid":
        raise values.error("expected a TextGrid that was saved as a text file")
    values.number(), values.number()
    for _ in range(int(values.number()) if values.next() == "<exists>" else 0):
        kind, name, _, _ = values.text(), values.text(), values.number(), values.number()
        for _ in range(int(values.number())):
            start = values.number()
            end = values.number() if kind == "IntervalTier" else None
            if (text := " ".join(values.text().split())).lower() not in _PAUSES and end is not None:
                if not 0 <= start < end:
                    raise values.error(f"{start} to {end} s is not a span of time")
                tiers.setdefault(name, []).append(Span(start, end, text))
    if next(values.found, None):
        raise values.error("more follows than the TextGrid's sizes say")
    return {name: sorted(spans) for name, spans in tiers.items()}


def _overlap(tiers: Sequence[Sequence[Span]]) -> bool:
    """Whether they run together for much of their time, as speakers do not."""
    spans, reach, shared = sorted(span for tier in tiers for span in tier), 0.0, 0.0
    for span in spans:
        shared, reach = shared + max(0.0, min(reach, span.end) - span.start), max(reach, span.end)
    return 3 * shared > sum(span.end - span.start for span in spans)


def _utterances(spans: Sequence[Span]) -> Iterator[Span]:
    """Single words are joined up to a pause, and get some of the silence around them."""
    if len(spans) < 2 or 5 * sum(" " in span.text for span in spans) > len(spans):
        yield from spans
        return
    groups = [[spans[0]]]
    for before, word in pairwise(spans):
        if (
            word.start - before.end >= _PAUSE_SECONDS
            or word.end - groups[-1][0].start > _LONGEST_SECONDS
        ):
            groups.append([])
        groups[-1].append(word)
    cuts = [0.0, *((one[-1].end + other[0].start) / 2 for one, other in pairwise(groups)), math.inf]
    for group, (earliest, latest) in zip(groups, pairwise(cuts), strict=True):
        start, end = group[0].start - _MARGIN_SECONDS, group[-1].end + _MARGIN_SECONDS
        yield Span(max(earliest, start), min(latest, end), " ".join(word.text for word in group))
