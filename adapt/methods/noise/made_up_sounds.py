"""Waveforms of made-up noises and rooms, varied enough to stand for those that nobody recorded."""

import math
from random import Random

import torch
from torch import Tensor, nn

from adapt.methods.noise.masks import DECIBELS

_LOWEST_HZ = 40.0  # Slopes are counted in octaves from here.
_COLOUR_POINTS = 512


class Sounds:
    """Draws sounds at `rate` Hz. All follows from the `seed`."""

    def __init__(self, rate: int, seed: object) -> None:
        self.rate, self.random = rate, Random(str(seed))
        self.generator = torch.Generator().manual_seed(self.random.getrandbits(62))

    def noise(self, length: int) -> Tensor:
        """(length,), of unit power: a hiss or rumble, gusts, clatter or a hum."""
        kinds = self._steady, self._gusts, self._clatter, self._hum
        (kind,) = self.random.choices(kinds, (4, 4, 2, 1))
        return unit_power(kind(length))

    def colour(self, bins: int, deviation: float, slope: float = 0.0) -> Tensor:
        """(bins,): gains by frequency, with ripples of `deviation` dB and `slope` dB an octave."""
        places = torch.linspace(0, 1, _COLOUR_POINTS)
        ripples = self._curve(_COLOUR_POINTS, self.random.randint(3, 16))
        ripples = ripples[(places.sqrt() * (_COLOUR_POINTS - 1)).long()]  # closer at low pitches
        octaves = (places * (self.rate / 2 / _LOWEST_HZ)).clamp(min=1).log2()
        return _stretched(_amplitude(deviation * ripples + slope * (octaves - 4)), bins)

    def coloured(self, samples: Tensor, deviation: float, slope: float = 0.0) -> Tensor:
        size = fast_size(len(samples))
        spectrum = torch.fft.rfft(samples, size)
        spectrum = spectrum * self.colour(len(spectrum), deviation, slope)
        return torch.fft.irfft(spectrum, size)[: len(samples)]

    def echoes(self, samples: Tensor) -> Tensor:
        """Of unit power: a room's late reverberation, which falls by 60 dB in 0.2 to 0.8 s."""
        decay, delay = round(self.random.uniform(0.2, 0.8) * self.rate), self.rate // 40
        response = self._white(decay) * _amplitude(torch.linspace(0, -60, decay))
        size = fast_size(len(samples) + decay + delay)
        spectrum = torch.fft.rfft(nn.functional.pad(response, (delay, 0)), size)
        spectrum = spectrum * torch.fft.rfft(samples, size) * self.colour(len(spectrum), 2, -1)
        return unit_power(torch.fft.irfft(spectrum, size)[: len(samples)])

    def stretch(self, samples: Tensor, length: int) -> Tensor:
        """From anywhere in the `samples`, and round again where they end."""
        start = self.random.randrange(max(1, len(samples) - length // 2))
        first = samples[start : start + length]
        rounds, rest = divmod(length - len(first), len(samples))
        return torch.cat([first, *[samples] * rounds, samples[:rest]]).float()

    def _steady(self, length: int) -> Tensor:
        random = self.random
        return self.coloured(self._white(length), random.uniform(2, 9), random.uniform(-8, 1))

    def _gusts(self, length: int) -> Tensor:
        changes = 2 + round(length / self.rate * math.exp(self.random.uniform(-1, 2.5)))
        gains = _amplitude(self.random.uniform(1, 7) * self._curve(length, changes))
        return self._steady(length) * gains

    def _clatter(self, length: int) -> Tensor:
        random, gains = self.random, torch.zeros(length)
        longest = math.exp(random.uniform(-4.5, -1))  # seconds
        for _ in range(1 + round(length / self.rate * math.exp(random.uniform(-0.5, 2.5)))):
            span = 2 + round(random.uniform(0.3, 1) * longest * self.rate)
            event = gains[(start := random.randrange(length)) : start + span]
            event += _amplitude(torch.linspace(0, -40, span) + random.gauss(0, 5))[: len(event)]
        return self.coloured(self._white(length) * gains, random.uniform(4, 12), random.gauss(0, 3))

    def _hum(self, length: int) -> Tensor:
        """Its pitch is steady, unlike a voice's, so each harmonic is one frequency."""
        size = fast_size(length)
        spacing = max(1, round(math.exp(self.random.uniform(3.5, 7.5)) * size / self.rate))
        spectrum = torch.zeros(size // 2 + 1, dtype=torch.complex64)
        harmonics = spectrum[spacing::spacing]
        harmonics += torch.view_as_complex(self._white(2 * len(harmonics)).view(-1, 2))
        spectrum *= self.colour(len(spectrum), 10, self.random.uniform(-9, 0))
        return torch.fft.irfft(spectrum, size)[:length]

    def _white(self, length: int) -> Tensor:
        return torch.randn(length, generator=self.generator)

    def _curve(self, length: int, knots: int) -> Tensor:
        return _stretched(self._white(knots), length)


def unit_power(samples: Tensor) -> Tensor:
    return samples / samples.square().mean().sqrt().clamp(min=1e-12)


def fast_size(length: int) -> int:
    """At least `length`, with only small prime factors, for the FFT."""
    unit = 1 << max(1, length.bit_length() - 3)
    return -(-length // unit) * unit


def _stretched(points: Tensor, length: int) -> Tensor:
    line = nn.functional.interpolate(points[None, None], length, mode="linear", align_corners=True)
    return line[0, 0]


def _amplitude(decibels: Tensor) -> Tensor:
    return (decibels / (2 * DECIBELS)).exp()
