"""Where one channel holds only the echo of another, as in a call on loudspeakers."""

import numpy as np
import torch
from scipy.ndimage import binary_dilation, binary_opening, maximum_filter1d, uniform_filter1d
from torch import Tensor

from adapt.neural.audio.voice_activity import FRAME_SECONDS, frame_powers

_LATEST, _COMPARED_FRAMES = 20, 45  # frames
_ECHOING, _ECHOED_SHARE = 0.7, 0.3  # such a correlation, over that share of the source's speech
_SAME_SOUNDS = 0.35  # the correlation of spectra; two sentences of one voice have about 0.1
_ABOVE_ECHO_DB = 6.0  # From here on, a channel's sound is its own.
_VOICE_BINS = slice(4, 110)  # what a telephone carries


def echoes(channels: Tensor, rate: int, spoken: np.ndarray) -> np.ndarray:
    """The frames in which the second of two `channels` only echoes what is `spoken` in the first.

    An echo's loudness follows that of its source, at one delay and one gain.
    """
    source, target = frame_powers(channels, rate, len(spoken)).numpy()
    none, floor = np.zeros(len(source), bool), 1e-5 * min(source.max(), target.max())

    def likeness(delay: int) -> np.ndarray:
        given = np.roll(decibels(source + floor), delay)
        return _running_correlation(given, decibels(target + floor)) * np.roll(spoken, delay)

    delay = max(range(-_LATEST, _LATEST + 1), key=lambda x: (likeness(x).clip(min=0) ** 4).sum())
    alike = likeness(delay) > _ECHOING
    is_often = alike.sum() >= max(_COMPARED_FRAMES / 2, _ECHOED_SHARE * spoken.sum())
    if delay < 0 or not is_often or _spectral_likeness(channels, rate, alike, delay) < _SAME_SOUNDS:
        return none
    given, heard = (decibels(uniform_filter1d(x, 5)) for x in (np.roll(source, delay), target))
    if (gain := np.median((heard - given)[alike])) >= 0 and delay == 0:
        return none
    expected = maximum_filter1d(given, 9, origin=2) + gain  # A room rings on.
    is_own = binary_opening(heard > expected + _ABOVE_ECHO_DB, iterations=2)
    is_echoed = binary_dilation(np.roll(spoken, delay), iterations=4)
    return is_echoed & ~binary_dilation(is_own & is_echoed, iterations=8)


def decibels(powers: np.ndarray) -> np.ndarray:
    return 10 * np.log10(powers.clip(min=0) + 1e-10)


def _spectral_likeness(channels: Tensor, rate: int, frames: np.ndarray, delay: int) -> float:
    """Two people's loudness can agree by chance, but not their sounds."""
    width = round(FRAME_SECONDS * rate)
    framed = channels.float().unfold(1, width, width)
    places = torch.from_numpy(np.flatnonzero(frames[: framed.shape[1]]))
    pairs = torch.stack([framed[0, places - delay], framed[1, places]]) * torch.hann_window(width)
    sizes = torch.fft.rfft(pairs)[..., _VOICE_BINS].abs()
    logs = (sizes + 1e-3 * sizes.mean((1, 2), keepdim=True)).log()
    for axis in (1, 2):  # The level and the room's colour are left out.
        logs = logs - logs.mean(axis, keepdim=True)
    return float(torch.cosine_similarity(logs[0].flatten(), logs[1].flatten(), dim=0))


def _running_correlation(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    def mean(values: np.ndarray) -> np.ndarray:
        return uniform_filter1d(values.astype(float), _COMPARED_FRAMES)

    variances = (mean(x * x) - mean(x) ** 2 for x in (one, other))
    spread = np.sqrt(np.prod([x.clip(min=1.0) for x in variances], axis=0))
    return (mean(one * other) - mean(one) * mean(other)) / spread
