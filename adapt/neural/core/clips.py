"""The speech that a network learns from, and how it is varied."""

from dataclasses import dataclass, replace
from random import Random
from typing import Self

import torch
from torch import Tensor

from adapt.errors import require_at_most, require_non_negative, require_share
from adapt.formats.audio import resample

_SPEED_STEPS = 20  # Speeds are multiples of 1/20, which keeps the resampling filter small.
_MASK_SECONDS = 0.2
_BAND_MASKS = 2
_COLOUR_POINTS = 8
_COLOUR_RINGING = 512  # samples, which keep the end of a clip from leaking into its start


@dataclass(frozen=True)
class Clip:
    """A piece of speech that is short enough for the network to take whole."""

    samples: Tensor  # (samples,), at the network's rate
    text: str  # as the network would write it
    confidence: float | None = None  # of a guess, from 0 to 1; None for a transcript
    speech: bool = True  # False for silence, whose `text` is what the network says of it

    def to(self, device: torch.device | str) -> Self:
        return replace(self, samples=self.samples.to(device))


Window = list[Clip]  # heard one after another, as one recording


@dataclass(frozen=True, kw_only=True)
class Augmentation:
    """Speed perturbation (Ko et al., 2015) and SpecAugment (Park et al., 2019).

    A clip is played up to `speed` faster or slower, as a share, and as if through another
    microphone, whose gain at each frequency deviates by about `colour` decibels. About `time_masks`
    of the frames, and up to `band_masks` of the features, are then hidden.
    """

    speed: float
    colour: float
    time_masks: float
    band_masks: float

    def __post_init__(self) -> None:
        require_non_negative(speed=self.speed, colour=self.colour)
        require_at_most(0.3, speed=self.speed)
        require_at_most(20, colour=self.colour)
        require_share(time_masks=self.time_masks, band_masks=self.band_masks)

    def played(self, samples: Tensor, random: Random) -> Tensor:
        reach = round(self.speed * _SPEED_STEPS)
        played = at_speed(samples, 1 + random.randint(-reach, reach) / _SPEED_STEPS)
        return _coloured(played, self.colour, random) if self.colour and len(played) else played

    def masked(self, features: Tensor, frame_rate: float, random: Random) -> Tensor:
        """Features (D, T), with their mean in the hidden places."""
        hidden, (size, frames) = torch.zeros(features.shape, dtype=torch.bool), features.shape
        widest = round(_MASK_SECONDS * frame_rate)
        for _ in range(int(2 * self.time_masks * frames / widest + random.random())):
            start = random.randrange(frames)
            hidden[:, start : start + random.randint(0, widest)] = True
        for _ in range(_BAND_MASKS):
            start = random.randrange(size)
            hidden[start : start + random.randint(0, int(self.band_masks * size / _BAND_MASKS))] = 1
        return features.where(~hidden.to(features.device), features.mean())


UNCHANGED = Augmentation(speed=0, colour=0, time_masks=0, band_masks=0)


def at_speed(samples: Tensor, speed: float) -> Tensor:
    """As a tape played at that speed: under 1, it is longer and its voice deeper."""
    with torch.autocast(samples.device.type, enabled=False):
        return resample(samples, round(speed * _SPEED_STEPS), _SPEED_STEPS)


def _coloured(samples: Tensor, decibels: float, random: Random) -> Tensor:
    """Gains are drawn at a few frequencies, closer at the low end, and joined by straight lines."""
    size = 1 << (len(samples) + _COLOUR_RINGING).bit_length()
    drawn = torch.tensor([random.gauss(0, decibels) for _ in range(_COLOUR_POINTS)])
    places = torch.linspace(0, 1, size // 2 + 1).sqrt() * (_COLOUR_POINTS - 1)
    below = places.long().clamp(max=_COLOUR_POINTS - 2)
    gains = 10 ** (drawn[below].lerp(drawn[below + 1], places - below) / 20)
    spectrum = torch.fft.rfft(samples, size) * gains.to(samples.device)
    return torch.fft.irfft(spectrum, size)[: len(samples)]
