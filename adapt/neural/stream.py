"""Audio as it arrives, and what has been recognised of it. A file is a stream that has ended."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from itertools import count

import numpy as np
import torch
from torch import Tensor

from adapt.neural.audio.alignment import without_pauses
from adapt.neural.audio.channels import speech_by_channel
from adapt.neural.audio.speech_window import SpeechWindow
from adapt.neural.audio.voice_activity import FRAME_SECONDS, SPEECH, VoiceDetector
from adapt.neural.audio.windows import BREAK, LONG_PAUSE, windows_in
from adapt.neural.search.results import Guess, TimedWord, continuing, text_of

# From a start and an end in seconds, to samples (channels, samples). There are fewer at the end.
Reader = Callable[[float, float], Tensor]
BLOCK_SECONDS = 300.0  # of a file that are read at once


class SpeechStream:
    """It keeps only the audio that may yet be part of a window. Its times are from its start.

    Windows last up to `longest` seconds. Without `finds_speech` they cover all of the first
    channel, and are cut where it is quietest.
    """

    def __init__(self, rate: int, longest: float, *, finds_speech: bool) -> None:
        self.rate, self.longest, self.finds_speech = rate, longest, finds_speech
        self.passages: list[Guess] = []  # of the windows with words, in order
        self.languages = Counter[str]()  # the weight of each
        self.open_windows: list[SpeechWindow] = []  # whose speech may go on
        self.has_ended = False
        self._audio, self._dropped = torch.empty(1, 0), 0  # samples
        self._detectors = [VoiceDetector(rate)]  # one for all channels, as long as they are equal
        self._cut_until: dict[int, float] = {}  # by channel

    @property
    def seconds(self) -> float:
        return (self._dropped + self._audio.shape[1]) / self.rate

    @property
    def language(self) -> str | None:
        """That of most of the speech."""
        return max(self.languages, key=self.languages.__getitem__, default=None)

    def feed(self, channels: Tensor, *, ends: bool = False) -> list[SpeechWindow]:
        """Takes more samples (channels, samples), and gives the windows that are now whole."""
        if not self._audio.shape[1]:
            self._audio = channels
        elif channels.shape[1]:
            self._audio = torch.cat([self._audio, channels], dim=1)
        self.has_ended = ends
        closed = self.seconds - (BREAK if self.finds_speech else LONG_PAUSE)
        windows, needed_from, self.open_windows = [], self.seconds if ends else closed, []
        for channel, (whole, others) in self._sides(channels).items():
            first = max(0, round(self._cut_until.get(channel, 0) * self.rate) - self._dropped)
            rest = whole.part(slice(first, len(whole.samples)), self.rate)
            others = others[round(first / self.rate / FRAME_SECONDS) :]
            for window in windows_in(rest, others, self.rate, self.longest):
                if ends or window.end(self.rate) < closed:
                    windows.append(window)
                    self._cut_until[channel] = window.end(self.rate)
                else:
                    self.open_windows.append(window)
                    needed_from = min(needed_from, window.start)
        self._drop_until(needed_from)
        return sorted(windows, key=lambda window: window.start)

    def skip_until(self, seconds: float) -> None:
        """No later window of its first channel begins before that."""
        self._cut_until[0] = max(seconds, self._cut_until.get(0, 0.0))

    def read(self, reader: Reader) -> Iterator[list[SpeechWindow]]:
        """Feeds it a whole file, some minutes at a time."""
        for block in count():
            channels = reader(block * BLOCK_SECONDS, (block + 1) * BLOCK_SECONDS)
            is_last = channels.shape[1] / self.rate < BLOCK_SECONDS - FRAME_SECONDS
            yield self.feed(channels, ends=is_last)
            if is_last:
                return

    def write(self, window: SpeechWindow, guess: Guess) -> None:
        """Adds the words of one of its windows to the text so far."""
        if words := placed(window, guess.words):
            self.passages.append(guess._replace(text=text_of(words), words=words))

    def as_guess(self) -> Guess:
        words, logs = list[TimedWord](), 0.0
        for passage in self.passages:
            words += continuing(words, passage.words)
            logs += len(passage.words) * math.log(max(passage.confidence, 1e-9))
        confidence = math.exp(logs / len(words)) if words else 0.0
        return Guess(text_of(words), confidence, tuple(words), self.language)

    def _sides(self, new: Tensor) -> dict[int, tuple[SpeechWindow, np.ndarray]]:
        """Each channel that must be heard, with the frames in which another one has speech."""
        start = self._dropped / self.rate
        if not self.finds_speech:
            return {0: (SpeechWindow(self._audio[0], start, None), np.zeros(0, bool))}
        if len(self._detectors) == 1 and not all(x.equal(new[0]) for x in new[1:]):
            self._detectors += (copy(self._detectors[0]) for _ in new[1:])
        for detector, samples in zip(self._detectors, new, strict=False):
            detector.feed(samples)
        speech = np.stack([detector.probabilities for detector in self._detectors])
        sides = speech_by_channel(self._audio[: len(speech)], speech, self.rate)
        speakers = sum(side.speech > SPEECH for side in sides.values())
        return {
            channel: (SpeechWindow(samples, start, speech), speakers > (speech > SPEECH))
            for channel, (samples, speech) in sides.items()
        }

    def _drop_until(self, seconds: float) -> None:
        width = round(FRAME_SECONDS * self.rate)
        frames = max(0, round(seconds * self.rate) - self._dropped) // width
        self._audio = self._audio[:, frames * width :].clone()
        self._dropped = self._dropped + frames * width
        for detector in self._detectors:
            detector.forget(frames)


def placed(window: SpeechWindow, words: Sequence[TimedWord]) -> tuple[TimedWord, ...]:
    """A window's words, with their times in the recording."""
    if window.speech is not None:
        words = without_pauses(words, window.speech)
    return tuple(map(window.in_recording, words))


def reader_of(samples: Tensor, rate: int) -> Reader:
    """For `samples` (samples,) or (channels, samples) that are already in memory."""
    channels = torch.atleast_2d(samples)
    return lambda start, end: channels[:, round(start * rate) : round(end * rate)]
