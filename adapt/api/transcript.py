"""What a recording says, as plain values."""

import math
from collections.abc import Sequence
from dataclasses import asdict, astuple, dataclass
from typing import Self

from adapt.errors import require_choice
from adapt.formats.cues import Span, cue_groups
from adapt.formats.transcripts import WRITERS, as_json
from adapt.neural.search.results import Guess, TimedWord, continuing, text_of
from adapt.neural.stream import SpeechStream

_CUT_SECONDS = 1.0


@dataclass(frozen=True)
class Word:
    """One word. In a script without spaces, such as Chinese, it is one character.

    Attributes:
        text: With its punctuation, and without spaces around it.
        start: In seconds from the start of the recording.
        end: When it ends, on the same clock.
        confidence: The probability that the model gave it, from 0 to 1.
    """

    text: str
    start: float
    end: float
    confidence: float

    @classmethod
    def _of(cls, word: TimedWord, latest: float) -> Self:
        start, end = round(word.start, 3), round(min(word.end, latest), 3)
        return cls(word.text.strip(), min(start, end), end, round(word.confidence, 4))


@dataclass(frozen=True)
class Segment:
    """A few words that can be read at a glance, as one subtitle.

    Attributes:
        text: Its words as they are written together.
        start: In seconds from the start of the recording.
        end: When it ends, on the same clock.
        words: In order.
        language: A code such as "en", if the model knows languages.
    """

    text: str
    start: float
    end: float
    words: tuple[Word, ...]
    language: str | None


@dataclass(frozen=True)
class Transcript:
    """The result of `Model.transcribe`. `str()` of it is its text.

    Attributes:
        text: All of the words. It is empty if the recording holds no speech.
        language: The code of the language that was named, or else of most of the speech.
        segments: In order. Those of a call's two sides may overlap in time.
        seconds: The length of the recording.
        notes: Warnings about the recording or the word list.
    """

    text: str
    language: str | None
    segments: tuple[Segment, ...]
    seconds: float
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.text

    @property
    def words(self) -> tuple[Word, ...]:
        """Those of all segments."""
        return tuple(word for segment in self.segments for word in segment.words)

    def formatted(self, format: str) -> str:
        """The content of a file for it.

        Args:
            format: "txt", "json", "srt" (SubRip subtitles) or "vtt" (WebVTT subtitles).

        Raises:
            AdaptError: If there is no such format.
        """
        require_choice("format", format, WRITERS)
        spans = [Span(segment.start, segment.end, segment.text) for segment in self.segments]
        if format == "json":
            words = list(map(asdict, self.words))
            return as_json(spans, text=self.text, language=self.language, words=words)
        return f"{self.text}\n" if format == "txt" else WRITERS[format](spans)

    def _timed_words(self) -> list[TimedWord]:
        return _timed(self.words)

    @classmethod
    def _of_words(cls, words: Sequence[Word], seconds: float) -> Self:
        passages = [Guess("", 1.0, tuple(_timed(words)))] if words else []
        return cls._of_passages(passages, seconds, None)

    @classmethod
    def _of(
        cls,
        found: SpeechStream,
        language: str | None,
        notes: tuple[str, ...],
        until: float = math.inf,
    ) -> Self:
        """Of the cues that begin before `until`."""
        return cls._of_passages(
            found.passages, found.seconds, found.language or language, notes, until
        )

    @classmethod
    def _of_passages(
        cls,
        passages: Sequence[Guess],
        seconds: float,
        language: str | None,
        notes: tuple[str, ...] = (),
        until: float = math.inf,
    ) -> Self:
        """The cues of all channels come in order of time, and the text follows them."""
        cues = []
        for passage in _runs(passages):
            spans = [Span(word.start, word.end, word.text.strip()) for word in passage.words]
            cues += [(passage.words[group], passage.language) for group in cue_groups(spans)]
        segments, written = [], list[TimedWord]()
        for timed, spoken_in in sorted(cues, key=lambda cue: cue[0][0].start):
            if timed[0].start >= until:
                break
            words = tuple(Word._of(word, seconds) for word in timed)
            segments.append(
                Segment(text_of(timed), words[0].start, words[-1].end, words, spoken_in)
            )
            written += continuing(written[-1:], timed)
        return cls(text_of(written), language, tuple(segments), round(seconds, 3), notes)


def _timed(words: Sequence[Word]) -> list[TimedWord]:
    timed = list[TimedWord]()
    for word in words:
        timed += continuing(timed[-1:], [TimedWord(*astuple(word))])
    return timed


def _runs(passages: Sequence[Guess]) -> list[Guess]:
    """A sentence that the end of a window has cut is joined again, so that no word is stranded."""
    runs: list[Guess] = []
    for passage in passages:
        last = runs[-1] if runs else None
        if last and last.language == passage.language and 0 <= _gap(last, passage) < _CUT_SECONDS:
            words = *last.words, *continuing(last.words, passage.words)
            passage = runs.pop()._replace(words=words)
        runs.append(passage)
    return runs


def _gap(earlier: Guess, later: Guess) -> float:
    return later.words[0].start - earlier.words[-1].end
