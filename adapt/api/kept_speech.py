"""The speech that a profile keeps, so that it can grow."""

import io
from typing import NamedTuple, Self

import soundfile

from adapt.api.lessons import Lesson
from adapt.formats.audio import read_audio, resample
from adapt.neural.core.clips import Clip

_RATE = 16000
_COMPRESSION = 0.88  # of libsndfile's Opus encoder: about 36 kbit/s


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
        clip, file = lesson.clip, io.BytesIO()
        samples = resample(clip.samples.cpu(), rate, _RATE).clamp(-1, 1).numpy()
        soundfile.write(file, samples, _RATE, "OPUS", format="OGG", compression_level=_COMPRESSION)
        return cls(file.getvalue(), clip.text, clip.confidence, *lesson[1:], clip.language)

    def lesson(self, rate: int) -> Lesson:
        clip = Clip(
            resample(*read_audio(self.audio), rate),
            self.text,
            self.confidence,
            language=self.language,
        )
        return Lesson(clip, self.recording, self.digest, self.by_teacher)
