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
