"""Frames of zeros, as editors, gates and meeting tools leave them.

Their log energy lies far below that of any room. A model has hardly ever heard it, and it
drags the mean that is taken from all other frames.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from adapt.features.spectral import INT16_SCALE, Fbank

_BELOW_DITHER = 4.6  # in log energy: 20 dB. Rounding to 16 bits alone leaves more than that.
_REACH = 2  # frames to either side, whose windows hold some of the zeros
_QUIET_SHARE = 0.1


@torch.no_grad()
def dither_spectrum(fbank: Fbank) -> Tensor:
    """(bins,): the mean log mel energies of noise with a deviation of one step of 16-bit audio."""
    noise = torch.randn(1, fbank.sample_rate, generator=torch.Generator().manual_seed(0))
    return fbank.spectra(noise.to(fbank.window) / INT16_SCALE)[0][0].mean(0)


def is_digital_silence(spectra: Tensor, dither: Tensor) -> Tensor:
    """(...) bool, of log mel energies (..., bins)."""
    return spectra.mean(-1) < dither.mean() - _BELOW_DITHER


def levels_of(extractor: Fbank, features: Tensor) -> Tensor:
    """(...): the mean log mel energy of the extractor's features (..., D)."""
    louder = extractor.from_spectra(features.new_ones(extractor.mel_bins))
    return features @ (louder / louder.square().sum())


def silence_level(extractor: Fbank) -> float:
    """That of `levels_of` below which a frame is digital silence."""
    return float(dither_spectrum(extractor).mean()) - _BELOW_DITHER


def stand_ins(levels: Tensor, silent: Tensor, lengths: Sequence[int], speakers: Tensor) -> Tensor:
    """(T,): for each packed frame, its own index or, if it is `silent`, that of a quiet frame.

    Those are of the same utterance or, if it has no other frames, of the same speaker.
    """
    order, frames = torch.arange(len(levels)), torch.arange(len(levels))
    owners = speakers.repeat_interleave(torch.tensor(lengths))
    near = torch.zeros_like(silent)
    for indices in (
        utterance_frames
        for utterance_frames in frames.split(list(lengths))
        if silent[utterance_frames].any()
    ):
        flags = silent[indices].float()[None]
        near[indices] = torch.nn.functional.max_pool1d(flags, 2 * _REACH + 1, 1, _REACH)[0] > 0
    for indices, speaker in zip(frames.split(list(lengths)), speakers, strict=True):
        if not silent[indices].any():
            continue
        heard = (
            indices[~near[indices]]
            if not near[indices].all()
            else frames[~near & (owners == speaker)]
        )
        if len(heard):
            quiet = heard[levels[heard].argsort(stable=True)[: 1 + int(_QUIET_SHARE * len(heard))]]
            replaced = indices[
                silent[indices] | (near[indices] & (levels[indices] < levels[quiet[0]]))
            ]
            order[replaced] = quiet.sort().values[torch.arange(len(replaced)) % len(quiet)]
    return order
