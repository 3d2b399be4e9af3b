"""Cutting audio into windows of speech that a network can take whole."""

from collections.abc import Iterator

import numpy as np
from torch import Tensor

from adapt.features.pauses import cut_at_pauses
from adapt.neural.audio.speech_window import SpeechWindow
from adapt.neural.audio.voice_activity import (
    FRAME_SECONDS,
    PERHAPS_SPEECH,
    SPEECH,
    find_speech,
    runs_of,
)

Stretch = tuple[int, int]  # its first frame, and the one after its last
_LEAST_SPEECH = 0.09  # seconds between two long pauses
LONG_PAUSE = 1.6  # seconds; a shorter silence at either end of a recording is kept
BREAK = 6.5  # seconds of a pause after which a sentence is not taken to go on
_MARGIN = 0.4  # seconds that are kept before and after the speech
_LEAST_REPLY = 0.3  # seconds of another channel's speech that end this one's turn


def fluent(samples: Tensor, rate: int) -> Tensor:
    """`samples` (samples,) with the pauses and the level at which a transcription hears them."""
    speech = find_speech(samples, rate)
    stretches = [run for group in _utterances(speech) for run in group]
    whole = SpeechWindow(samples, 0.0, speech)
    return whole.without_pauses(stretches, rate).at_usual_level().samples


def windows_in(
    whole: SpeechWindow, others: np.ndarray, rate: int, longest: float
) -> Iterator[SpeechWindow]:
    """Of one channel. `others` marks the frames in which another channel has speech."""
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
            first *= turn[0][0] * FRAME_SECONDS >= LONG_PAUSE
        else:
            first = max(first, (turns[number - 1][-1][1] + turn[0][0]) // 2)
        if number + 1 < len(turns):
            stop = min(stop, (turn[-1][1] + turns[number + 1][0][0]) // 2)
        elif count / rate - turn[-1][1] * FRAME_SECONDS < LONG_PAUSE:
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
        if not turns or is_answered or (pause.stop - pause.start) * FRAME_SECONDS >= BREAK:
            turns.append([])
        turns[-1].append(stretch)
    return turns


def _utterances(speech: np.ndarray) -> list[list[Stretch]]:
    """The stretches between long pauses. Where none of them is surely speech, they are left out."""
    groups: list[list[Stretch]] = []
    for start, stop in runs_of(speech > PERHAPS_SPEECH):
        if not groups or (start - groups[-1][-1][1]) * FRAME_SECONDS >= LONG_PAUSE:
            groups.append([])
        groups[-1].append((start, stop))
    return [
        group
        for group in groups
        if (speech[group[0][0] : group[-1][1]] > SPEECH).sum() * FRAME_SECONDS >= _LEAST_SPEECH
    ]
