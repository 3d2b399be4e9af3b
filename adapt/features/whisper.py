"""Whisper's log mel features (Radford et al., 2022), in two halves that methods can go between."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from adapt.errors import torchaudio_functions
from adapt.features.layout import valid_frames
from adapt.features.spectral import INT16_SCALE, Fbank, warping
from adapt.features.waveform_checks import check_waveforms

WINDOW_FRAMES = 3000
_FLOOR = 1e-10  # of an energy, for samples in [-1, 1]
_DYNAMIC_RANGE = 8.0  # powers of ten under the loudest bin


class WhisperFbank(Fbank):
    """Its `spectra` are natural logs on the scale of 16-bit samples, as those of `Fbank` are."""

    def __init__(self, *, mel_bins: int = 80) -> None:
        super().__init__(mel_bins=mel_bins)
        self.fft_size = len(self.window)
        self.window = torch.hann_window(self.fft_size) * INT16_SCALE
        band = 0, self.sample_rate / 2, mel_bins, self.sample_rate
        self.filters = torchaudio_functions().melscale_fbanks(
            self.fft_size // 2 + 1, *band, "slaney", "slaney"
        )

    def spectra(self, waveforms: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """(B, T, bins), zero on padding, and how many frames hear any of each waveform."""
        check_waveforms(self, waveforms, lengths, self.fft_size)
        samples, half = waveforms.shape[1], self.fft_size // 2
        if lengths is None:
            lengths = torch.full((len(waveforms),), samples, device=waveforms.device)
        # Whisper pads with zeros up to its window, where it mirrors the audio instead.
        padded = max(samples, min(samples + self.fft_size + self.shift, WINDOW_FRAMES * self.shift))
        audio = nn.functional.pad(waveforms, (0, padded - samples))
        frames = torch.stft(
            audio, self.fft_size, self.shift, window=self.window, return_complex=True
        )
        powers = torch.view_as_real(frames[..., :-1].mT).square().sum(3)
        spectra = (powers @ self.filters).clamp(min=_FLOOR * INT16_SCALE**2).log()
        count = min(spectra.shape[1], math.ceil((samples + half) / self.shift)) * (samples > 0)
        lengths = ((lengths + half + self.shift - 1) // self.shift).clamp(max=count) * (lengths > 0)
        spectra = spectra[:, :count]
        return spectra.where(valid_frames(spectra, lengths)[..., None], 0), lengths

    def filtered(self, waveforms: Tensor, changes: Tensor) -> Tensor:
        """Waveforms (B, samples) whose `spectra` have moved by about `changes` (B, T, bins).

        Each frequency takes the mean change of the bins that it lies in, and keeps its phase.
        """
        count, samples = changes.shape[1], waveforms.shape[1]
        audio = nn.functional.pad(waveforms, (0, max(samples, count * self.shift) - samples))
        framing: dict[str, Any] = {"n_fft": self.fft_size, "hop_length": self.shift}
        framing["window"] = self.window / INT16_SCALE
        frames = torch.stft(audio, **framing, pad_mode="constant", return_complex=True)
        changes = nn.functional.pad(changes.mT, (0, frames.shape[2] - count), mode="replicate")
        # The lowest and the highest frequency lie in no bin, and go with their neighbours.
        shares = self.filters[[1, *range(1, len(self.filters) - 1), -2]]
        gains = (shares / shares.sum(1, keepdim=True) @ changes / 2).expm1()
        added = torch.istft(frames * gains, **framing, length=audio.shape[1])
        return waveforms + added[:, :samples]

    def scaled(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        """Whisper's values (B, T, bins), zero on padding."""
        heard = valid_frames(spectra, lengths)[..., None]
        logs = (spectra - 2 * math.log(INT16_SCALE)) / math.log(10)
        return ((logs.maximum(_floor_under(logs, heard)) + 4) / 4).where(heard, 0)

    def windows(self, scaled: Tensor, lengths: Tensor) -> Tensor:
        """(B, bins, 3000 or more), with the padding that Whisper expects."""
        scaled = nn.functional.pad(scaled, (0, 0, 0, max(0, WINDOW_FRAMES - scaled.shape[1])))
        heard = valid_frames(scaled, lengths)[..., None]
        return scaled.where(heard, (_floor_under(4 * scaled - 4, heard) + 4) / 4).mT

    def warp_matrix(self, factor: float) -> Tensor:
        frequencies = torch.arange(len(self.filters)).to(self.filters)
        centres = (frequencies @ self.filters / self.filters.sum(0)).cpu().double()
        above = torch.searchsorted(centres, centres / factor).clamp(1, len(centres) - 1)
        share = (centres / factor - centres[above]) / (centres[above] - centres[above - 1])
        return warping(above + share).to(self.filters)


def _floor_under(logs: Tensor, heard: Tensor) -> Tensor:
    """(B, 1, 1), for powers of ten (B, T, bins)."""
    least = math.log10(_FLOOR)
    return (logs.where(heard, least).amax((1, 2), True) - _DYNAMIC_RANGE).clamp(min=least)
