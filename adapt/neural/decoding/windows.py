"""Cutting a recording of any length into windows of speech that a network can take whole."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from adapt.features.pauses import cut_at_pauses
from adapt.neural.decoding.channels import speech_by_channel
from adapt.neural.decoding.speech_window import SpeechWindow
from adapt.neural.decoding.voice_activity import (
    FRAME_SECONDS,
    PERHAPS_SPEECH,
    SPEECH,
    find_speech,
    runs_of,
)

# From a start and an end in seconds, to samples (channels, samples). There are fewer at the end.
Reader = Callable[[float, float], Tensor]
Stretch = tuple[int, int]  # its first frame, and the one after its last
BLOCK_SECONDS = 300.0  # of a recording in memory at once
_LEAST_SPEECH = 0.09  # seconds between two long pauses
_LONG_PAUSE = 1.6  # seconds; a shorter silence at either end of a recording is kept
_BREAK = 6.5  # seconds of a pause after which a sentence is not taken to go on
_MARGIN = 0.4  # seconds that are kept before and after the speech
_LEAST_REPLY = 0.3  # seconds of another channel's speech that end this one's turn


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
        for channel, (whole, others) in _sides(channels, rate, offset, find_speech).items():
            first = max(0, round((heard_until.get(channel, 0) - offset) * rate))
            rest = whole.part(slice(first, channels.shape[1]), rate)
            others = others[round(first / rate / FRAME_SECONDS) :]
            for window in _windows(rest, others, rate, longest):
                end, reach = window.end(rate), _BREAK if find_speech else _LONG_PAUSE
                if is_last or end < offset + seconds - reach or window.start == offset:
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


def fluent(samples: Tensor, rate: int) -> Tensor:
    """`samples` (samples,) with the pauses and the level at which a transcription hears them."""
    speech = find_speech(samples, rate)
    stretches = [run for group in _utterances(speech) for run in group]
    whole = SpeechWindow(samples, 0.0, speech)
    return whole.without_pauses(stretches, rate).at_usual_level().samples


def _sides(
    channels: Tensor, rate: int, start: float, find_speech: bool
) -> dict[int, tuple[SpeechWindow, np.ndarray]]:
    """Each channel that must be heard, with the frames in which another one has speech."""
    if not find_speech:
        return {0: (SpeechWindow(channels[0], start, None), np.zeros(0, bool))}
    sides = speech_by_channel(channels, rate)
    speakers = sum(side.speech > SPEECH for side in sides.values())
    return {
        channel: (SpeechWindow(samples, start, speech), speakers > (speech > SPEECH))
        for channel, (samples, speech) in sides.items()
    }


def _windows(
    whole: SpeechWindow, others: np.ndarray, rate: int, longest: float
) -> Iterator[SpeechWindow]:
    count = len(whole.samples)
    if whole.speech is None:
        spans = cut_at_pauses(whole.samples, rate, longest) if count else []
        yield from (whole.part(span, rate) for span in spans)
        return
    turns, margin = _turns(whole.speech, others), round(_MARGIN / FRAME_SECONDS)
    for number, turn in enumerate(turns):
        first, stop = max(0, turn[0][0] - margin), turn[-1][1] + margin
        # A short silence at either end is kept, so that a short clip is heard as it is.
        if number == 0:
            first *= turn[0][0] * FRAME_SECONDS >= _LONG_PAUSE
        else:
            first = max(first, (turns[number - 1][-1][1] + turn[0][0]) // 2)
        if number + 1 < len(turns):
            stop = min(stop, (turn[-1][1] + turns[number + 1][0][0]) // 2)
        elif count / rate - turn[-1][1] * FRAME_SECONDS < _LONG_PAUSE:
            stop = len(whole.speech) + 1
        start, end = (min(count, round(frame * FRAME_SECONDS * rate)) for frame in (first, stop))
        stretches = [(a - first, b - first) for a, b in turn]
        if start < end:
            spoken = whole.part(slice(start, end), rate).without_pauses(stretches, rate)
            for window in spoken.cut(longest, rate):
                yield window.evened(rate).without_clicks(rate).at_usual_level()


def _turns(speech: np.ndarray, others: np.ndarray) -> list[list[Stretch]]:
    """The stretches of speech, in groups that are heard together however they halt."""
    turns: list[list[Stretch]] = []
    for stretch in (stretch for utterance in _utterances(speech) for stretch in utterance):
        pause = slice(turns[-1][-1][1] if turns else 0, stretch[0])
        is_answered = others[pause].sum() * FRAME_SECONDS >= _LEAST_REPLY
        if not turns or is_answered or (pause.stop - pause.start) * FRAME_SECONDS >= _BREAK:
            turns.append([])
        turns[-1].append(stretch)
    return turns


def _utterances(speech: np.ndarray) -> list[list[Stretch]]:
    """The stretches between long pauses. Where none of them is surely speech, they are left out."""
    groups: list[list[Stretch]] = []
    for start, stop in runs_of(speech > PERHAPS_SPEECH):
        if not groups or (start - groups[-1][-1][1]) * FRAME_SECONDS >= _LONG_PAUSE:
            groups.append([])
        groups[-1].append((start, stop))
    return [
        group
        for group in groups
        if (speech[group[0][0] : group[-1][1]] > SPEECH).sum() * FRAME_SECONDS >= _LEAST_SPEECH
    ]
