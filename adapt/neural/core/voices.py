"""More training speakers from few: a voice is a speaker at another speed, channel and noise."""

from dataclasses import dataclass
from random import Random
from typing import Self

import torch
from torch import Tensor

from adapt.formats.audio import resample

_SPEED_STEPS = 20  # Speeds are multiples of 1/20, which keeps the resampling filter small.
_RIPPLES = 4  # of a channel's response, over the frequencies
_SIGNAL_TO_NOISE = 5.0, 25.0  # dB
_NOISE_COLOUR = 12.0  # dB


@dataclass(frozen=True)
class Voice:
    speed: float
    channel: tuple[float, ...] = ()  # dB: the amplitude of each ripple
    signal_to_noise: float | None = None  # dB
    noise_colour: tuple[float, ...] = ()

    @classmethod
    def draw(cls, speed: float, channel: float, noise: float, random: Random) -> Self:
        """The arguments are those of `Augmentation`."""

        def ripples(deviation: float) -> tuple[float, ...]:
            return tuple(
                random.gauss(0, deviation * (2 / _RIPPLES) ** 0.5) for _ in range(_RIPPLES)
            )

        reach = round(speed * _SPEED_STEPS)
        played = (
            1 + random.randint(-reach, reach) / _SPEED_STEPS,
            ripples(channel) if channel else (),
        )
        if noise and random.random() < noise:
            return cls(*played, random.uniform(*_SIGNAL_TO_NOISE), ripples(_NOISE_COLOUR))
        return cls(*played)

    def saying(self, samples: Tensor, random: Random) -> Tensor:
        samples = _filtered(at_speed(samples, self.speed), self.channel)
        if self.signal_to_noise is None or len(samples) < 2:
            return samples
        generator = torch.Generator().manual_seed(random.getrandbits(32))
        white = torch.randn(len(samples), generator=generator)
        noise = _filtered(white.to(samples), self.noise_colour)
        return samples + noise * (samples.std() / noise.std() / 10 ** (self.signal_to_noise / 20))


def at_speed(samples: Tensor, speed: float) -> Tensor:
    """As a tape played at that speed: under 1, it is longer and its voice deeper."""
    with torch.autocast(samples.device.type, enabled=False):
        return resample(samples, round(speed * _SPEED_STEPS), _SPEED_STEPS)


def _filtered(samples: Tensor, ripples: tuple[float, ...]) -> Tensor:
    """The ripples are cosines over the root of the frequency, which is near the mel scale."""
    if not any(ripples) or not len(samples):
        return samples
    length = 1 << len(samples).bit_length()
    spectrum = torch.fft.rfft(samples, length)
    angles = torch.pi * torch.linspace(0, 1, len(spectrum), device=samples.device).sqrt()
    decibels = sum(size * (order * angles).cos() for order, size in enumerate(ripples, 1))
    return torch.fft.irfft(spectrum * 10 ** (decibels / 20), length)[: len(samples)]
