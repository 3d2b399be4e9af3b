"""Which channels of a recording have speech of their own, as the two sides of a call do."""

from itertools import permutations
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d
from torch import Tensor

from adapt.neural.audio.echoes import decibels, echoes
from adapt.neural.audio.voice_activity import FRAME_SECONDS, SPEECH, frame_powers

_LOUDER_DB = 12.0  # By this much, a channel's own speaker is louder there than elsewhere.
_SMOOTHING_FRAMES = 15
_LEAST_OWN_FRAMES, _LEAST_COMMON_FRAMES = 12, 45
_ALIKE = 0.5  # the correlation of two channels' loudness, from which they hold the same speech
_NEARLY_AS_MUCH = 0.8  # of the speech of the channel that has most


class Side(NamedTuple):
    samples: Tensor  # (samples,)
    speech: np.ndarray  # each frame's probability


def speech_by_channel(channels: Tensor, speech: np.ndarray, rate: int) -> dict[int, Side]:
    """Those of `channels` (C, samples) that must be heard. `speech` (C, frames) is the detector's.

    Of channels that hold the same speech, that is the first good one. Where one speaker is
    heard faintly or as an echo in another's channel, that channel is silenced.
    """
    if len(channels) == 1 or not speech.size:
        return {0: Side(channels[0], speech[0])}
    spoken, powers = speech > SPEECH, frame_powers(channels.cpu(), rate, speech.shape[1]).numpy()
    smooth = decibels(uniform_filter1d(powers, _SMOOTHING_FRAMES, mode="constant"))
    chosen = _with_own_speech(spoken, decibels(powers), smooth)
    loudest = np.where(spoken[chosen], smooth[chosen], -np.inf).max(0)
    foreign = {channel: smooth[channel] + _LOUDER_DB < loudest for channel in chosen}
    for source, target in permutations(chosen, 2):
        foreign[target] |= echoes(channels[[source, target]].cpu(), rate, spoken[source])
    width, sides = round(FRAME_SECONDS * rate), {}
    for channel in sorted(chosen):
        audible = torch.from_numpy(~foreign[channel]).repeat_interleave(width)[: channels.shape[1]]
        samples = channels[channel] * audible.to(channels)
        sides[channel] = Side(samples, speech[channel] * ~foreign[channel])
    return sides


def _with_own_speech(spoken: np.ndarray, levels: np.ndarray, smooth: np.ndarray) -> list[int]:
    """All three are (C, frames), and the last two in dB."""

    def adds_to(channel: int, other: int) -> bool:
        louder = smooth[channel] > smooth[other] + _LOUDER_DB
        if (spoken[channel] & louder).sum() >= _LEAST_OWN_FRAMES:
            return True
        both = spoken[channel] & spoken[other]
        return both.sum() >= _LEAST_COMMON_FRAMES and not are_alike(channel, other, both)

    def are_alike(channel: int, other: int, frames: np.ndarray) -> bool:
        one, two = (x[frames] - x[frames].mean() for x in (levels[channel], levels[other]))
        return one @ two >= _ALIKE * np.linalg.norm(one) * np.linalg.norm(two)

    amounts = spoken.sum(1)
    chosen = [int(np.argmax(amounts >= _NEARLY_AS_MUCH * amounts.max()))]
    for channel in range(len(spoken)):
        if channel not in chosen and all(adds_to(channel, other) for other in chosen):
            chosen.append(channel)
    return chosen
