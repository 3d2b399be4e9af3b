"""Made-up noise in the log mel domain, so that methods can learn about noise from clean speech."""

import math

import torch
from torch import Tensor, nn

from adapt.methods.core.speech import Utterances
from adapt.methods.noise.masks import DECIBELS

_NOISY_SHARE = 0.75
_HIGHEST_SNR = 22  # dB; the lowest is 0
_COLOUR = 1.3  # the spread of the noise's log spectrum about that of the speech


def noisy_spectra(utterances: Utterances, generator: torch.Generator) -> Tensor:
    """(T, bins): most utterances get a noise of their own colour, level and unsteadiness."""
    parts = utterances.require_spectra().split(utterances.lengths.tolist())
    return torch.cat([_with_noise(part, generator) for part in parts])


def _with_noise(spectra: Tensor, generator: torch.Generator) -> Tensor:
    noisy, level, unsteadiness = torch.rand(3, generator=generator).tolist()
    if noisy > _NOISY_SHARE or len(spectra) == 0:
        return spectra
    length, bins = spectra.shape

    def smooth(rows: int, columns: int) -> Tensor:
        coarse = torch.randn(1, 1, rows, columns, generator=generator)
        return nn.functional.interpolate(coarse, (length, bins), mode="bilinear")[0, 0]

    # A narrow band averages fewer frequencies, so its energy scatters more.
    scatter = torch.randn(length, bins, generator=generator) * torch.linspace(0.7, 0.25, bins)
    shape = _COLOUR * smooth(1, 5) + unsteadiness * smooth(length // 8 + 1, 6) + scatter
    floor = spectra.logsumexp(0) - math.log(length) - _HIGHEST_SNR * level / DECIBELS
    return spectra.logaddexp(floor + shape.to(spectra))
