"""More training speakers from few: the same speech at another speed, size and setting."""

from dataclasses import dataclass, replace
from random import Random
from typing import Any, Self

import torch
from torch import Tensor

from adapt.formats.audio import resample

_SPEED_STEPS = 20  # Speeds are multiples of 1/20, which keeps the resampling filter small.
_RIPPLES = 4  # of a channel's response, over the frequencies
_SIGNAL_TO_NOISE = 5.0, 25.0  # dB
_NOISE_COLOUR = 12.0  # dB
_FRAME, _ENVELOPE_TERMS = 512, 30  # At 16 kHz, the second leaves out any pitch under 500 Hz.
_REVERBERATION = 2400, 11200  # samples: 0.15 to 0.7 s at 16 kHz
_DIRECT_TO_REVERBERANT = 0.0, 12.0  # dB


@dataclass(frozen=True)
class Room:
    """The direct sound, and then echoes as noise that dies away exponentially (Polack, 1988)."""

    length: int  # samples in which the echoes fall by 60 dB
    direct_to_reverberant: float  # dB
    seed: int

    @classmethod
    def draw(cls, random: Random) -> Self:
        length, level = random.randint(*_REVERBERATION), random.uniform(*_DIRECT_TO_REVERBERANT)
        return cls(length, level, random.getrandbits(32))

    def heard(self, samples: Tensor) -> Tensor:
        """Of (samples,), as long and about as loud."""
        response = torch.randn(self.length, generator=torch.Generator().manual_seed(self.seed))
        response *= torch.logspace(0, -3, self.length)
        response *= 10 ** (-self.direct_to_reverberant / 20) / response[1:].norm()
        response[0] = 1
        size = 1 << (len(samples) + self.length).bit_length()
        gains = torch.fft.rfft((response / response.norm()).to(samples), size)
        return torch.fft.irfft(torch.fft.rfft(samples, size) * gains, size)[: len(samples)]


@dataclass(frozen=True)
class Perturbation:
    speed: float
    channel: tuple[float, ...] = ()  # dB: the amplitude of each ripple
    signal_to_noise: float | None = None  # dB
    noise_colour: tuple[float, ...] = ()
    warp: float = 1.0  # of the formants' frequencies
    room: Room | None = None

    @classmethod
    def draw(cls, speed: float, warp: float, channel: float, noise: float, random: Random) -> Self:
        """The arguments are those of `Augmentation`."""

        def ripples(deviation: float) -> tuple[float, ...]:
            return tuple(
                random.gauss(0, deviation * (2 / _RIPPLES) ** 0.5) for _ in range(_RIPPLES)
            )

        reach = round(speed * _SPEED_STEPS)
        drawn = cls(
            1 + random.randint(-reach, reach) / _SPEED_STEPS,
            ripples(channel) if channel else (),
            warp=random.uniform(1 - warp, 1 + warp) if warp else 1.0,
        )
        if noise and random.random() < noise:
            level = random.uniform(*_SIGNAL_TO_NOISE)
            return replace(drawn, signal_to_noise=level, noise_colour=ripples(_NOISE_COLOUR))
        return drawn

    def applied_to(self, samples: Tensor, random: Random) -> Tensor:
        samples = _filtered(at_speed(_warped(samples, self.warp), self.speed), self.channel)
        samples = self.room.heard(samples) if self.room and len(samples) else samples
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


def _warped(samples: Tensor, factor: float) -> Tensor:
    """As from a vocal tract `factor` times shorter. The pitch and the timing stay."""
    if factor == 1 or len(samples) <= _FRAME:
        return samples
    framing: dict[str, Any] = {
        "n_fft": _FRAME,
        "window": torch.hann_window(_FRAME, device=samples.device),
    }
    with torch.autocast(samples.device.type, enabled=False):
        spectra = torch.stft(samples, **framing, return_complex=True)
        angles = torch.linspace(0, torch.pi, len(spectra), device=samples.device)[:, None]
        orders = torch.arange(_ENVELOPE_TERMS, device=samples.device)
        cepstra = torch.fft.irfft((spectra.abs() + 1e-6).log(), dim=0)[:_ENVELOPE_TERMS]
        change = ((angles / factor).clamp(max=torch.pi) * orders).cos() - (angles * orders).cos()
        return torch.istft(spectra * (2 * change @ cepstra).exp(), **framing, length=len(samples))


def _filtered(samples: Tensor, ripples: tuple[float, ...]) -> Tensor:
    """The ripples are cosines over the root of the frequency, which is near the mel scale."""
    if not any(ripples) or not len(samples):
        return samples
    length = 1 << len(samples).bit_length()
    spectrum = torch.fft.rfft(samples, length)
    angles = torch.pi * torch.linspace(0, 1, len(spectrum), device=samples.device).sqrt()
    decibels = sum(size * (order * angles).cos() for order, size in enumerate(ripples, 1))
    return torch.fft.irfft(spectrum * 10 ** (decibels / 20), length)[: len(samples)]
