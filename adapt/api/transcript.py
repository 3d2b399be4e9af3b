"""What a recording says, as plain values."""

from dataclasses import asdict, dataclass
from typing import Self

from adapt.errors import require_choice
from adapt.formats.transcripts import WRITERS, Span, as_json, cue_groups
from adapt.neural.decoding.results import text_of
from adapt.neural.transcription import Recognised


@dataclass(frozen=True)
class Word:
    """One word. In a script without spaces, such as Chinese, it is one character.

    Attributes:
        text: With its punctuation, and without spaces around it.
        start: In seconds from the start of the recording.
        end: Likewise.
        confidence: The probability that the model gave it, from 0 to 1.
    """

    text: str
    start: float
    end: float
    confidence: float


@dataclass(frozen=True)
class Segment:
    """A few words that can be read at a glance, as one subtitle.

    Attributes:
        text: Its words as they are written together.
        start: In seconds from the start of the recording.
        end: Likewise.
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
        spans = [Span(own.start, own.end, own.text) for own in self.segments]
        if format == "json":
            words = list(map(asdict, self.words))
            return as_json(spans, text=self.text, language=self.language, words=words)
        return f"{self.text}\n" if format == "txt" else WRITERS[format](spans)

    @classmethod
    def _of(cls, found: Recognised, language: str | None, notes: tuple[str, ...]) -> Self:
        segments = []
        for passage in found.passages:
            for group in cue_groups([Span(x.start, x.end, x.text.strip()) for x in passage.words]):
                words = tuple(
                    Word(
                        text.strip(),
                        round(start, 3),
                        round(min(end, found.seconds), 3),
                        round(sure, 4),
                    )
                    for text, start, end, sure in passage.words[group]
                )
                text = text_of(passage.words[group])
                segments.append(
                    Segment(text, words[0].start, words[-1].end, words, passage.language)
                )
        text, language = found.as_guess().text, language or found.language
        return cls(text, language, tuple(segments), round(found.seconds, 3), notes)
