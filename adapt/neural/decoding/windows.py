"""Cutting a recording of any length into windows of speech that a network can take whole."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from adapt.features.pauses import cut_at_pauses
from adapt.neural.decoding.channels import speech_by_channel
from adapt.neural.decoding.voice_activity import FRAME_SECONDS

# From a start and an end in seconds, to samples (channels, samples). There are fewer at the end.
Reader = Callable[[float, float], Tensor]
BLOCK_SECONDS = 300.0  # of a recording in memory at once
SPEECH = 0.5  # the probability from which a frame surely holds it
_PERHAPS_SPEECH = 0.15  # A stretch of speech goes on until the probability is below this.
_LEAST_SPEECH = 0.09  # seconds in a window
_LONG_PAUSE = 1.6  # seconds; a shorter one stays inside a window
_MARGIN = 0.4  # seconds that are kept before and after the speech


class SpeechWindow(NamedTuple):
    samples: Tensor  # (samples,)
    start: float  # seconds into the recording
    speech: np.ndarray | None  # each frame's probability, if speech was looked for

    def part(self, span: slice, rate: int) -> "SpeechWindow":
        """`span` is of its samples."""
        first, stop = (round(edge / rate / FRAME_SECONDS) for edge in (span.start, span.stop))
        speech = None if self.speech is None else self.speech[first:stop]
        return SpeechWindow(self.samples[span], self.start + span.start / rate, speech)

    def speech_seconds(self) -> float:
        return 0.0 if self.speech is None else float((self.speech > SPEECH).sum()) * FRAME_SECONDS

    def first_pause(self, least_seconds: float) -> float | None:
        """Where the first stretch of that length without speech starts, in seconds from `start`."""
        pauses = [] if self.speech is None else runs_of(self.speech <= SPEECH)
        starts = (
            first for first, stop in pauses if (stop - first) * FRAME_SECONDS >= least_seconds
        )
        return next((first * FRAME_SECONDS for first in starts), None)


class Block(NamedTuple):
    windows: list[SpeechWindow]  # in order of their starts
    end: float  # the seconds of the recording that are done with it
    is_last: bool


def blocks_of(read: Reader, rate: int, longest: float, *, find_speech: bool) -> Iterator[Block]:
    """The recording's windows, each of up to `longest` seconds, some minutes at a time.

    Without `find_speech` they cover all of the first channel, and are cut where it is quietest.
    """
    offset, heard_until = 0.0, dict[int, float]()
    while True:
        channels = read(offset, offset + BLOCK_SECONDS)
        seconds, windows, resume = channels.shape[1] / rate, [], offset + BLOCK_SECONDS
        is_last = seconds < BLOCK_SECONDS - FRAME_SECONDS
        found = speech_by_channel(channels, rate) if find_speech else {0: None}
        for channel, speech in found.items():
            first = max(0, round((heard_until.get(channel, 0) - offset) * rate))
            whole = SpeechWindow(channels[channel], offset, speech)
            for window in _windows(
                whole.part(slice(first, channels.shape[1]), rate), rate, longest
            ):
                end = window.start + len(window.samples) / rate
                if is_last or end < offset + seconds - _LONG_PAUSE or window.start == offset:
                    windows.append(window)
                    heard_until[channel] = end
                else:  # Its speech may go on in the next block.
                    resume = min(resume, window.start)
                    break
        offset = offset + seconds if is_last else resume
        yield Block(sorted(windows, key=lambda window: window.start), offset, is_last)
        if is_last:
            return


def reader_of(samples: Tensor, rate: int) -> Reader:
    """For `samples` (samples,) or (channels, samples) that are already in memory."""
    channels = torch.atleast_2d(samples)
    return lambda start, end: channels[:, round(start * rate) : round(end * rate)]


def runs_of(marked: np.ndarray) -> list[tuple[int, int]]:
    """The start and the stop of each stretch of True."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _windows(whole: SpeechWindow, rate: int, longest: float) -> Iterator[SpeechWindow]:
    count = len(whole.samples)
    for start, end in [(0.0, count / rate)] if whole.speech is None else _stretches(whole.speech):
        # A short silence at either end is kept, so that a short clip is heard as it is.
        first = 0 if start < _LONG_PAUSE else round((start - _MARGIN) * rate)
        stop = count if count / rate - end < _LONG_PAUSE else round((end + _MARGIN) * rate)
        if len((stretch := whole.part(slice(first, stop), rate)).samples):
            for span in cut_at_pauses(stretch.samples, rate, longest):
                yield stretch.part(span, rate)


def _stretches(speech: np.ndarray) -> list[tuple[float, float]]:
    """In seconds, the speech between long pauses."""
    joined: list[tuple[int, int]] = []
    for start, stop in runs_of(speech > _PERHAPS_SPEECH):
        goes_on = joined and (start - joined[-1][1]) * FRAME_SECONDS < _LONG_PAUSE
        joined.append((joined.pop()[0] if goes_on else start, stop))
    return [
        (start * FRAME_SECONDS, stop * FRAME_SECONDS)
        for start, stop in joined
        if (speech[start:stop] > SPEECH).sum() * FRAME_SECONDS >= _LEAST_SPEECH
    ]
