"""The speech that a profile keeps, so that it can grow."""

from typing import NamedTuple, Self

from adapt.api.lessons import Lesson
from adapt.formats.audio import read_audio, resample
from adapt.formats.audio.opus import opus_bytes
from adapt.neural.core.clips import Clip

_RATE, _BITS_A_SECOND = 16000, 36_000


class KeptClip(NamedTuple):
    """A lesson, with its audio as an Opus file. It is encoded once, however often it is reused."""

    audio: bytes
    text: str
    confidence: float | None
    recording: str
    digest: str
    by_teacher: bool
    language: str | None = None

    @classmethod
    def of(cls, lesson: Lesson, rate: int) -> Self:
        clip = lesson.clip
        audio = opus_bytes(resample(clip.samples.cpu(), rate, _RATE), _RATE, _BITS_A_SECOND)
        return cls(audio, clip.text, clip.confidence, *lesson[1:], clip.language)

    def lesson(self, rate: int) -> Lesson:
        clip = Clip(
            resample(*read_audio(self.audio), rate),
            self.text,
            self.confidence,
            language=self.language,
        )
        return Lesson(clip, self.recording, self.digest, self.by_teacher)
