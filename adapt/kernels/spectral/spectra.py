"""Filterbank energies of frames that lose their mean and are then pre-emphasised and windowed."""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.core.dispatch import as_array, use_compiled

_CPU_FRAMES, _DEVICE_FRAMES = 512, 100_000  # at once: within the cache, and in bounded memory


class Analysis(NamedTuple):
    window: Tensor  # (width,)
    filters: Tensor  # (fft_size / 2 + 1, bins)
    shift: int
    fft_size: int
    preemphasis: float


def mel_energies(analysis: Analysis, waveforms: Tensor) -> Tensor:
    """(B, T, bins), of waveforms (B, samples) that hold at least one frame."""
    tensors, size = (waveforms, analysis.window, analysis.filters), analysis.fft_size
    is_power_of_two = size > 1 and size.bit_count() == 1
    if is_power_of_two and use_compiled(*tensors, dtype=torch.float32):
        return _compiled_energies(analysis, as_array(waveforms))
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


def _compiled_energies(analysis: Analysis, waveforms: np.ndarray) -> Tensor:
    from adapt.kernels.spectral.spectra_cpu import fill_energies

    window, filters, shift, fft_size, preemphasis = analysis
    count = (waveforms.shape[1] - window.shape[0]) // shift + 1
    out = np.empty((len(waveforms), count, filters.shape[1]), np.float32)
    settings = shift, as_array(window), np.float32(preemphasis), as_array(filters)
    for samples, energies in zip(waveforms, out, strict=True):
        fill_energies(samples, *settings, *_fft_tables(fft_size // 2), energies)
    return torch.from_numpy(out)


@cache
def _fft_tables(size: int) -> tuple[np.ndarray, np.ndarray]:
    angles, order = -np.pi * np.arange(size + 1) / size, np.zeros(1, np.int64)
    while len(order) < size:
        order = np.append(2 * order, 2 * order + 1)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).astype(np.float32), order
