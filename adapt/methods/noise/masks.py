"""Which bins of a noisy spectrum speech dominates: section 2.2.1 of Remes, Palomäki and Kurimo."""

import math

import torch
from torch import Tensor, nn

from adapt.features.layout import valid_frames
from adapt.kernels.core.packing import extend

DECIBELS = 10 / math.log(10)  # in one unit of log energy
_PAST, _FUTURE = 40, 10  # pause frames in the window of equation 1


def track_noise(spectra: Tensor, lengths: Tensor, speech: Tensor) -> Tensor:
    """The log noise energy (B, T, bins), from the frames that are not `speech` (B, T).

    Equation 1 smooths the collected pause frames. Speech keeps the estimate of the pause before it,
    or that of the first pause. An utterance without a pause has no noise: -inf.
    """
    pauses = ~speech & valid_frames(spectra, lengths)
    order = pauses.argsort(dim=1, descending=True, stable=True)[..., None]
    marked = extend(spectra).where(pauses[..., None], 0)
    collected = nn.functional.pad(marked.take_along_dim(order, 1), (0, 0, _PAST, _FUTURE + 1))
    window = _PAST - torch.arange(-_PAST, _FUTURE + 1, device=spectra.device).abs()
    channels = marked.shape[2]
    kernel = window.to(spectra).expand(channels, 1, -1)
    sums = nn.functional.conv1d(collected.mT, kernel, groups=channels).mT
    latest = (pauses.cumsum(1) - 1).clamp(min=0)
    totals, gain = sums.take_along_dim(latest[..., None], 1).tensor_split([-1], dim=2)
    return (totals / gain.clamp(min=1)).where(gain > 0.5, -math.inf)


def snr_mask(snr: Tensor, threshold: float, softness: float = 0.0) -> Tensor:
    """Bins whose `snr` exceeds `threshold`, as bool. With a `softness`, a sigmoid of that width.

    All three are in dB.
    """
    return ((snr - threshold) / softness).sigmoid() if softness else snr > threshold


def loud_level(spectra: Tensor, lengths: Tensor) -> Tensor:
    """(B, 1, 1): the log energy of an utterance's loud frames, which noise hardly changes."""
    energies = spectra.logsumexp(2).where(valid_frames(spectra, lengths), -1e4)
    energies = nn.functional.pad(energies, (0, 1), value=-1e4)
    return (energies.softmax(1) * energies).sum(1)[:, None, None]


def louder_frames(spectra: Tensor, lengths: Tensor) -> Tensor:
    """(B, T) bool: all but the quietest quarter of each utterance's frames."""
    valid = valid_frames(spectra, lengths)
    ranks = spectra.logsumexp(2).where(valid, math.inf).argsort(dim=1, stable=True).argsort(1)
    return valid & (ranks >= lengths[:, None] // 4)


def with_residue(log_masks: Tensor, residue: float) -> Tensor:
    """Log gains of energy, once the share `residue` of the input's amplitude is mixed back in.

    Networks mind the artefacts of a mask more than they mind some noise (Iwamoto et al., 2022).
    """
    return 2 * ((1 - residue) * (log_masks / 2).expm1()).log1p() if residue else log_masks
