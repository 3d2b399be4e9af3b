"""Which channels of a recording have speech of their own, as the two sides of a call do."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from adapt.neural.decoding.voice_activity import FRAME_SECONDS, speech_probabilities

_LOUDER_DB = 12.0  # By this much, a channel's own speaker is louder there than elsewhere.
_SMOOTHING_FRAMES = 15
_LEAST_OWN_FRAMES, _LEAST_COMMON_FRAMES = 12, 45
_ALIKE = 0.5  # the correlation of two channels' loudness, from which they hold the same speech
_NEARLY_AS_MUCH = 0.8  # of the speech of the channel that has most


def speech_by_channel(channels: Tensor, rate: int) -> dict[int, np.ndarray]:
    """For each of `channels` (C, samples) that must be heard, its frames' probability of speech.

    Of channels that hold the same speech, that is the first good one. Where one speaker is
    faintly heard in another's channel, the probability there is 0.
    """
    first = speech_probabilities(channels[0], rate).numpy()
    if not len(first) or all(channel.equal(channels[0]) for channel in channels[1:]):
        return {0: first}
    speech = np.stack([first, *(speech_probabilities(x, rate).numpy() for x in channels[1:])])
    spoken, powers = speech > 0.5, _powers(channels.cpu(), rate, len(first))
    levels = _decibels(powers)
    smooth = _decibels(avg_pool1d(powers, _SMOOTHING_FRAMES, 1, _SMOOTHING_FRAMES // 2))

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
    for channel in range(len(channels)):
        if channel not in chosen and all(adds_to(channel, other) for other in chosen):
            chosen.append(channel)
    loudest = np.where(spoken[chosen], smooth[chosen], -np.inf).max(0)
    return {own: speech[own] * (smooth[own] + _LOUDER_DB >= loudest) for own in sorted(chosen)}


def _powers(channels: Tensor, rate: int, frames: int) -> Tensor:
    """(C, frames)."""
    width = round(FRAME_SECONDS * rate)
    whole = pad(channels, (0, frames * width - channels.shape[1]))
    return whole.reshape(len(channels), frames, width).var(2)


def _decibels(powers: Tensor) -> np.ndarray:
    return (10 * torch.log10(powers + 1e-10)).numpy()
