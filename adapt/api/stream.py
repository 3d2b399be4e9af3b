"""Live transcription, as a caller sees it."""

import time
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from adapt.api.audio import sound_of
from adapt.api.notes import api_call
from adapt.api.transcript import Transcript, Word
from adapt.errors import AdaptError
from adapt.formats.audio.resampling import LiveResampler
from adapt.neural.live.listener import Listener

_LEAST_STEP = 0.4  # seconds of new audio for a new hypothesis
_MOST_AT_ONCE = 120.0  # seconds of audio that are heard together


@dataclass(frozen=True)
class Update:
    """The text of a stream so far, which is `final + partial`.

    Attributes:
        final: What will not change. It only ever grows.
        partial: What may still change, with the space before it. The punctuation behind the last
            final word is part of it, until the next word is final or the speaker has stopped.
        new_words: The words that have become final since the last update.
        seconds: How much of the audio has been heard.
        speech: When the speech of the present turn began and, so far, ended. It is None between
            turns. A turn ends after a pause of 6.5 s, or with `Stream.flush`.
    """

    final: str = ""
    partial: str = ""
    new_words: tuple[Word, ...] = ()
    seconds: float = 0.0
    speech: tuple[float, float] | None = None


class Stream:
    """Speech that is recognised while it is spoken, from `Model.stream`. It is for one thread.

    Example:
        ```python
        stream = model.stream(sample_rate=16000)
        update = stream.feed(numpy.zeros(1600, "float32"))
        print(update.final + update.partial)
        transcript = stream.finish()
        ```
    """

    def __init__(self, listener: Listener, sample_rate: int, language: str | None) -> None:
        self._listener, self._rate, self._language = listener, sample_rate, language
        self._resample = LiveResampler(sample_rate, listener.stream.rate)
        self._waiting, self._odd_byte, self._step = list[Tensor](), b"", _LEAST_STEP
        self._given_words, self._transcript = 0, list[Transcript]()

    def feed(self, samples: np.ndarray | Tensor | bytes) -> Update:
        """Hear some more audio, of any length.

        Most calls only keep it and return at once. A new hypothesis waits for at least as much
        audio as the last one took time. So a slow machine gives fewer updates, and drops nothing.

        Args:
            samples: An array of floats from -1 to 1 or of whole numbers, whose channels are mixed;
                or bytes of one channel in 16 bits, little-endian.

        Raises:
            AdaptError: If these are no such samples, or the stream has been finished.
        """
        self._require_open()
        if isinstance(samples, bytes | bytearray | memoryview):
            content = self._odd_byte + bytes(samples)
            samples = np.frombuffer(content, "<i2", len(content) // 2)
            self._odd_byte = content[2 * len(samples) :]
        with api_call():
            sound = sound_of((samples, self._rate), "the audio")
            self._waiting.append(self._resample(sound.read(self._rate, 0, sound.seconds()).mean(0)))
            if sum(map(len, self._waiting)) >= self._step * self._listener.stream.rate:
                self._hear(ends_turn=False)
        return self._update()

    def flush(self) -> Update:
        """End the turn: all that has been fed becomes final. The stream goes on.

        Raises:
            AdaptError: If the stream has been finished.
        """
        self._require_open()
        with api_call():
            self._hear(ends_turn=True)
        return self._update()

    def finish(self) -> Transcript:
        """All of its text, which begins with the last update's `final`."""
        if not self._transcript:
            self._waiting.append(self._resample(torch.empty(0), ends=True))
            self.flush()
            self._transcript.append(Transcript._of(self._listener.stream, self._language, ()))
        return self._transcript[0]

    def _hear(self, *, ends_turn: bool) -> None:
        started, rate = time.monotonic(), self._listener.stream.rate
        *earlier, last = torch.cat([torch.empty(0), *self._waiting]).split(
            round(_MOST_AT_ONCE * rate)
        )
        self._waiting.clear()
        for part in earlier:
            self._listener.hear(part)
        has_news = self._listener.hear(last, ends_turn=ends_turn)
        took = time.monotonic() - started
        if has_news:
            self._listener.pace(took)
        self._step = max(_LEAST_STEP, took)

    def _update(self) -> Update:
        listener, text = self._listener, self._listener.text
        seconds, start = listener.stream.seconds, listener.spoken_from
        new = tuple(Word._of(word, seconds) for word in text.words[self._given_words :])
        self._given_words = len(text.words)
        speech = None if start is None else (start, listener.spoken_until)
        return Update(text.final, text.partial, new, seconds, speech)

    def _require_open(self) -> None:
        if self._transcript:
            raise AdaptError("this stream has been finished: begin another with model.stream")
