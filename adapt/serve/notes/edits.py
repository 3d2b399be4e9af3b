"""A note's text beside the words that were dictated: what was corrected, and when it is said."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, groupby
from typing import NamedTuple

import regex
from rapidfuzz.distance import Levenshtein

from adapt.api.transcript import Transcript, Word
from adapt.serve.notes.notebook import Note
from adapt.serve.notes.spoken_marks import pattern_of
from adapt.words import letters_of, words_of

_MOST_WORDS = 4  # on either side of a correction; more is a rewriting


class Spoken(NamedTuple):
    recording: int
    place: int  # among its words
    word: Word


class Offer(NamedTuple):
    """Some words of a recording that were replaced in the text."""

    recording: int
    start: int
    stop: int
    heard: str
    said: str


class Alignment:
    """`marks` has those of each recording. Words that were spoken as marks are not in the text."""

    def __init__(self, note: Note, marks: Sequence[Mapping[str, str]]) -> None:
        self._note, self._written = note, [x.strip() for x in words_of(note.text) if letters_of(x)]
        self._spoken = [
            Spoken(number, place, recording.words[place])
            for number, recording in enumerate(note.recordings)
            for place in _outside_marks(recording.words, marks[number])
        ]
        keys = [letters_of(x.word.text) for x in self._spoken], [*map(letters_of, self._written)]
        blocks = Levenshtein.opcodes(*keys).as_list()
        runs = ((same, list(run)) for same, run in groupby(blocks, lambda x: x[0] == "equal"))
        self._runs = [
            (same, self._spoken[run[0][1] : run[-1][2]], self._written[run[0][3] : run[-1][4]])
            for same, run in runs
        ]

    def offers(self) -> Iterator[Offer]:
        """Words that were only added or only removed are the writer's own business."""
        for is_same, spoken, written in self._runs:
            changes = [(spoken, written)]
            if is_same:
                pairs = zip(spoken, written, strict=True)
                changes = [([x], [y]) for x, y in pairs if _gains_capitals(x.word.text, y)]
            for old, new in changes:
                is_small = 0 < len(old) <= _MOST_WORDS and 0 < len(new) <= _MOST_WORDS
                if is_small and old[0].recording == old[-1].recording:
                    heard = " ".join(x.word.text for x in old)
                    yield Offer(*old[0][:2], old[-1].place + 1, heard, " ".join(new))

    def transcript(self) -> Transcript:
        """Of the text as it is now. Recordings follow each other, and typed words take no time."""
        starts = [0.0, *accumulate(recording.seconds for recording in self._note.recordings)]
        words, latest = list[Word](), 0.0
        for is_same, spoken, written in self._runs:
            spans = [(starts[n] + word.start, starts[n] + word.end) for n, _, word in spoken]
            if not is_same:
                start, end = (spans[0][0], spans[-1][1]) if spans else (latest, latest)
                spans = _spread(start, end, len(written))
            words += (Word(text, *span, 1.0) for text, span in zip(written, spans, strict=True))
            latest = words[-1].end if words else latest
        return Transcript._of_words(words, starts[-1])


def corrected_words(words: Sequence[Word], offers: Sequence[Offer]) -> list[Word]:
    words = list(words)
    for _, start, stop, _, said in sorted(offers, reverse=True):
        texts = said.split()
        spans = _spread(words[start].start, words[stop - 1].end, len(texts))
        words[start:stop] = (Word(x, *span, 1.0) for x, span in zip(texts, spans, strict=True))
    return words


def _outside_marks(words: Sequence[Word], marks: Mapping[str, str]) -> list[int]:
    text, starts = " ".join(x.text for x in words), accumulate(len(x.text) + 1 for x in words)
    found = regex.finditer(pattern_of(marks), text, regex.IGNORECASE)
    inside = {place for match in found for place in range(*match.span())}
    pairs = zip([0, *starts], words, strict=False)
    return [
        n for n, (start, word) in enumerate(pairs) if start not in inside and letters_of(word.text)
    ]


def _gains_capitals(heard: str, written: str) -> bool:
    """Inside the word, as in "PyTorch". A first one may only open a sentence."""
    return sum(map(str.isupper, written[1:])) > sum(map(str.isupper, heard[1:]))


def _spread(start: float, end: float, count: int) -> list[tuple[float, float]]:
    step = (end - start) / max(1, count)
    return [(start + n * step, start + (n + 1) * step) for n in range(count)]
