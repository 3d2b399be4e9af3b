"""Changing the sample rate."""

import logging
from collections.abc import Callable, Iterable
from fractions import Fraction

import torch
from torch import Tensor

from adapt.errors import listing, torchaudio_functions

log = logging.getLogger(__name__)
_MOST_PHASES = 1000  # of the resampling filter, whose size grows with their square
_RESAMPLED_AT_ONCE, _FILTER_WIDTH = 1 << 20, 16


def resample(samples: Tensor, rate: int, new_rate: int) -> Tensor:
    if rate == new_rate or samples.numel() == 0:
        return samples
    return resample_read(lambda a, b: samples[..., a:b], samples.shape[-1], rate, new_rate)


def resample_read(
    read: Callable[[int, int], Tensor], length: int, rate: int, new_rate: int
) -> Tensor:
    """Of `length` samples, which are `read` from a start to a stop, a million at a time."""
    sinc_resample = torchaudio_functions().resample
    ratio = Fraction(new_rate, rate).limit_denominator(_MOST_PHASES)
    old, new = ratio.denominator, ratio.numerator
    # Pieces start on whole periods of the filter, and overlap by more than its reach.
    step, margin = _RESAMPLED_AT_ONCE // old * old, 2 * _FILTER_WIDTH * old
    pieces = []
    for start in range(0, length, step):
        first = max(0, start - margin)
        piece = read(first, min(length, start + step + margin))
        if piece.shape[-1]:  # A header may promise more than there is.
            piece = sinc_resample(piece, old, new, lowpass_filter_width=_FILTER_WIDTH)
        pieces.append(piece[..., (start - first) // old * new :][..., : step // old * new])
    return torch.cat(pieces, dim=-1)


def warn_of_resampling(rates: Iterable[int], new_rate: int) -> None:
    if others := [str(rate) for rate in sorted(set(rates) - {new_rate})]:
        log.warning("Audio at %s Hz was resampled to %d Hz", listing(others), new_rate)


class LiveResampler:
    """For audio that comes in pieces, at whose edges a filter must not start anew."""

    def __init__(self, rate: int, new_rate: int) -> None:
        import av

        self._rate, self._resampler = rate, av.AudioResampler("flt", "mono", new_rate)

    def __call__(self, samples: Tensor, *, ends: bool = False) -> Tensor:
        """Of float32 (samples,). A few come only with the next piece, or at the end."""
        import av

        frames = []
        if len(samples):
            frame = av.AudioFrame.from_ndarray(samples.contiguous().numpy()[None], "flt", "mono")
            frame.sample_rate = self._rate
            frames += self._resampler.resample(frame)
        frames += self._resampler.resample(None) if ends else []
        return torch.cat([torch.empty(0), *(torch.from_numpy(x.to_ndarray()[0]) for x in frames)])
