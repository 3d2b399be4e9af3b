"""Cepstra and their mean normalisation, computed as Sphinx does without dither."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, require_at_most, require_choice, require_positive
from adapt.features.cmvn import Cmvn
from adapt.features.layout import layout_of, valid_frames
from adapt.features.spectral import INT16_SCALE, Mfcc, cosine_basis, mel_edges, to_hertz
from adapt.kernels.core.dispatch import as_array
from adapt.kernels.spectral.spectra import filtered

_ENERGY_FLOOR = 1e-4
_GAIN_REACH = 4  # channels to either side, over which the gains are averaged
_MAX_FFT = 1 << 14


@dataclass(frozen=True)
class SphinxSettings:
    """The names and the defaults are those of PocketSphinx 5."""

    samprate: int = 16000
    frate: int = 100
    wlen: float = 0.025625
    nfft: int = 0
    alpha: float = 0.97
    nfilt: int = 40
    lowerf: float = 133.33334
    upperf: float = 6855.4976
    ncep: int = 13
    lifter: int = 0
    transform: str = "legacy"
    unit_area: bool = True
    round_filters: bool = True
    remove_dc: bool = False
    remove_noise: bool = False


class SphinxMfcc(Mfcc):
    """An utterance ends with a frame that zeros fill up. No gradient passes through the gains."""

    def __init__(self, settings: SphinxSettings) -> None:
        chosen = self.settings = settings
        require_positive(frate=chosen.frate, upperf=chosen.upperf)
        require_at_most(_MAX_FFT, nfft=chosen.nfft)
        require_choice("transform", chosen.transform, ("legacy", "dct", "htk"))
        super().__init__(
            cepstra=chosen.ncep,
            sample_rate=chosen.samprate,
            mel_bins=chosen.nfilt,
            window_ms=1000 * chosen.wlen,
            shift_ms=1000 / chosen.frate,
            low_hz=chosen.lowerf,
            high_hz=chosen.upperf,
        )
        self.shift = chosen.samprate // chosen.frate
        width = int(chosen.wlen * chosen.samprate + 0.5)
        self.fft_size = chosen.nfft or self.fft_size
        if self.fft_size < width:
            raise AdaptError(f"an FFT of {self.fft_size} points is shorter than the window")
        self.window = INT16_SCALE * torch.hamming_window(width, periodic=False)
        self.filters, self.dct = _filters(chosen, self.fft_size), _cosines(chosen)

    def spectra(self, waveforms: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
        width, (count, samples) = len(self.window), waveforms.shape
        lengths = torch.full((count,), samples) if lengths is None else lengths
        emphasised = waveforms - self.settings.alpha * nn.functional.pad(waveforms, (1, 0))[:, :-1]
        emphasised = emphasised.where(valid_frames(waveforms, lengths), 0)
        emphasised = nn.functional.pad(emphasised, (0, max(self.shift, width - samples)))
        frames = emphasised.unfold(1, width, self.shift)
        if self.settings.remove_dc:
            frames = frames - frames.mean(2, keepdim=True)
        energies = filtered(self._analysis, frames)
        if self.settings.remove_noise:
            energies = energies * torch.stack(list(map(_gains, energies)))
        lengths = ((lengths - width) // self.shift + 2) * (lengths >= width)
        spectra = (energies + _ENERGY_FLOOR).log()[:, : None if samples >= width else 0]
        return spectra.where(valid_frames(spectra, lengths)[..., None], 0), lengths


class SphinxCmn(Cmvn):
    """Over each utterance. Frames whose first cepstrum is negative, as of zeros, do not count."""

    def __init__(self, *, mean: bool = True, variance: bool = False) -> None:
        super().__init__("utterance", variance=variance)
        self.mean = mean

    def forward(self, features: Tensor, lengths: Tensor, speakers: Tensor | None = None) -> Tensor:
        if not self.mean:
            return features
        layout, frames = layout_of(features, lengths), features.flatten(0, -2).double()

        def average(values: Tensor, counted: Tensor) -> Tensor:
            rows = torch.cat([counted, values * counted], dim=1)
            sums = rows.new_zeros(len(lengths), rows.shape[1]).index_add(0, layout.utterance, rows)
            return (sums[:, 1:] / sums[:, :1].clamp(min=1))[layout.utterance]

        frames = frames - average(frames, layout.valid & (frames[:, :1] >= 0))
        if self.variance:
            frames = frames * average(frames.square(), layout.valid).clamp(min=1e-10).rsqrt()
        return frames.where(layout.valid, 0).to(features).view_as(features)


def _filters(settings: SphinxSettings, fft_size: int) -> Tensor:
    """Unlike Kaldi's, the triangles are straight in hertz."""
    step = settings.samprate / fft_size
    edges = to_hertz(mel_edges(settings.nfilt, settings.lowerf, settings.upperf))
    if settings.round_filters:
        edges = (edges / step + 0.5).floor() * step
    if (edges.diff() <= 0).any():
        raise AdaptError(f"{settings.nfilt} filters are too narrow for an FFT of {fft_size} points")
    points = step * torch.arange(fft_size // 2 + 1)[:, None]
    rising = (points - edges[:-2]) / edges.diff()[:-1]
    falling = (edges[2:] - points) / edges.diff()[1:]
    filters = rising.minimum(falling).clamp(min=0)
    filters[-1] = 0
    return (filters * 2 / (edges[2:] - edges[:-2]) if settings.unit_area else filters).float()


def _cosines(settings: SphinxSettings) -> Tensor:
    basis = cosine_basis(settings.nfilt)[:, : settings.ncep].contiguous()
    if settings.transform != "dct":
        basis[:, 0] *= math.sqrt(2)
    if settings.transform == "legacy":
        basis /= math.sqrt(2 * settings.nfilt)
        basis[0] /= 2
    if settings.lifter:
        basis *= 1 + settings.lifter // 2 * torch.sin(
            math.pi * torch.arange(settings.ncep) / settings.lifter
        )
    return basis.float()


def _gains(energies: Tensor) -> Tensor:
    from adapt.kernels.spectral.noise_removal_cpu import suppression_gains

    gains = torch.from_numpy(suppression_gains(as_array(energies.cpu()))).to(energies)
    width = 2 * _GAIN_REACH + 1
    return nn.functional.avg_pool1d(gains, width, 1, _GAIN_REACH, count_include_pad=False)
