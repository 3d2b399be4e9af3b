"""The utterances of one result that got better or worse, with their errors marked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import kaldialign

from adapt.report.comparison import Row
from adapt.report.results import Result, evaluations_file
from adapt.scoring.error_rates import TRANSCRIPTS_FILE

_GAP = " "  # No word holds a space.


class Word(NamedTuple):
    text: str
    kind: Literal["right", "wrong", "missing"]


def marked(reference: Sequence[str], hypothesis: Sequence[str]) -> list[Word]:
    """The hypothesis, with the words that it lacks in their places."""
    pairs = kaldialign.align(reference, hypothesis, _GAP)
    return [
        Word(said, "missing")
        if found == _GAP
        else Word(found, "right" if found == said else "wrong")
        for said, found in pairs
    ]


@dataclass(frozen=True)
class Change:
    utterance: str
    reference: str
    before: list[Word]
    after: list[Word]

    @property
    def errors_added(self) -> int:
        before, after = (
            sum(w.kind != "right" for w in marked) for marked in (self.before, self.after)
        )
        return after - before


def has_transcripts(row: Row) -> bool:
    """Results of earlier releases have none."""
    results = row.result, row.baseline_result or row.result
    return bool(row.change) and all(x.path.with_name(TRANSCRIPTS_FILE).is_file() for x in results)


def changes(row: Row) -> list[Change]:
    """Of every scored utterance, against the row's baseline."""
    after = _read(row.result, "final")
    before = (
        _read(row.baseline_result, "final")
        if row.baseline_result
        else _read(row.result, "unadapted")
    )
    return [
        Change(name, " ".join(said), marked(said, before[name][1]), marked(said, found))
        for name, (said, found) in after.items()
        if name in before
    ]


def _read(result: Result, which: str) -> dict[str, tuple[list[str], list[str]]]:
    """The reference and the hypothesis of each utterance."""
    with evaluations_file(result.path.with_name(TRANSCRIPTS_FILE)) as content:
        rows = content.items()
        return {name: (texts["reference"].split(), texts[which].split()) for name, texts in rows}
