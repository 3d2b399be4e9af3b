"""Filterbank energies of frames that lose their mean and are then pre-emphasised and windowed."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.core.dispatch import as_array, use_compiled

_CPU_FRAMES, _DEVICE_FRAMES = 512, 100_000  # at once: within the cache, and in bounded memory
_FFT_FRAMES = 128


class Analysis(NamedTuple):
    window: Tensor  # (width,)
    filters: Tensor  # (fft_size / 2 + 1, bins)
    shift: int
    fft_size: int
    preemphasis: float


def mel_energies(analysis: Analysis, waveforms: Tensor) -> Tensor:
    """(B, T, bins), of waveforms (B, samples) that hold at least one frame."""
    if len(waveforms) and use_compiled(waveforms, analysis.window, dtype=torch.float32):
        return torch.stack([_compiled_energies(analysis, as_array(own)) for own in waveforms])
    return reference_mel_energies(analysis, waveforms)


def reference_mel_energies(analysis: Analysis, waveforms: Tensor) -> Tensor:
    def energies(frames: Tensor) -> Tensor:
        frames = frames - frames.mean(dim=-1, keepdim=True)
        previous = torch.cat([frames[..., :1], frames[..., :-1]], dim=-1)
        return filtered(analysis, torch.add(frames, previous, alpha=-analysis.preemphasis))

    frames = waveforms.unfold(1, len(analysis.window), analysis.shift)
    if torch.compiler.is_compiling():
        return energies(frames)
    at_once = _CPU_FRAMES if frames.device.type == "cpu" else _DEVICE_FRAMES
    return torch.cat([*map(energies, frames.split(1 + at_once // max(1, len(frames)), 1))], dim=1)


def filtered(analysis: Analysis, frames: Tensor) -> Tensor:
    """The window, the FFT and the filters: (..., width) to (..., bins)."""
    spectrum = torch.fft.rfft(frames * analysis.window, n=analysis.fft_size)
    power = spectrum.real.square() + spectrum.imag.square()
    return power @ analysis.filters.to(power.dtype)


def _compiled_energies(analysis: Analysis, samples: np.ndarray) -> Tensor:
    from adapt.kernels.spectral.spectra_cpu import fill_frames, fill_powers

    window, filters, shift, fft_size, preemphasis = analysis
    count, parts = (len(samples) - len(window)) // shift + 1, []
    frames = np.empty((min(count, _FFT_FRAMES), fft_size), np.float32)
    powers = np.empty((min(count, _CPU_FRAMES), len(filters)), np.float32)
    settings = shift, as_array(window), np.float32(preemphasis)
    for first in range(0, count, _CPU_FRAMES):
        rows = powers[: count - first]
        for start in range(0, len(rows), _FFT_FRAMES):
            own = frames[: len(rows) - start]
            fill_frames(samples[(first + start) * shift :], *settings, own)
            pairs = as_array(torch.fft.rfft(torch.from_numpy(own))).view(np.float32)
            fill_powers(pairs.reshape(-1), rows[start : start + len(own)].reshape(-1))
        parts.append(torch.from_numpy(rows) @ filters)
    return torch.cat(parts)
