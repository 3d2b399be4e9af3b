"""The log mel bins of NeMo's models, on the device and with gradients."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import pad

LEAST_ENERGY, LEAST_DEVIATION = 2.0**-24, 1e-5


class LogMel(nn.Module):
    """If it `normalises`, each bin of a waveform gets a mean of 0 and a deviation of 1."""

    filters: Tensor
    window: Tensor

    def __init__(self, extractor: Any, *, normalises: bool) -> None:
        super().__init__()
        self.normalises, self.preemphasis = normalises, extractor.preemphasis or 0.0
        self.shift, self.points = extractor.hop_length, extractor.n_fft
        window = torch.hann_window(extractor.win_length, periodic=False, dtype=torch.float32)
        self.register_buffer("filters", torch.as_tensor(extractor.mel_filters).float(), False)
        self.register_buffer("window", window, False)

    def forward(self, samples: Tensor) -> Tensor:
        """(bins, T), of (samples,). There are at least two frames, as a deviation needs."""
        samples = pad(samples.to(self.window), (0, max(0, 2 * self.shift - len(samples))))
        with torch.autocast(samples.device.type, enabled=False):
            spectra = torch.stft(
                samples - self.preemphasis * pad(samples[:-1], (1, 0)),
                self.points,
                self.shift,
                len(self.window),
                self.window,
                pad_mode="constant",
                return_complex=True,
            )[:, : len(samples) // self.shift]
            powers = (spectra.real.square() + spectra.imag.square()).contiguous()
            logs = (self.filters @ powers + LEAST_ENERGY).log()
        if not self.normalises:
            return logs
        return (logs - logs.mean(1, True)) / (logs.std(1, keepdim=True) + LEAST_DEVIATION)
