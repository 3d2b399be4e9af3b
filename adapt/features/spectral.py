"""Log mel filterbank energies and MFCCs, computed as Kaldi does without dither or energy."""

import math

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, require_at_most, require_positive
from adapt.features.layout import valid_frames
from adapt.features.waveform_checks import check_waveforms
from adapt.kernels.spectral.spectra import Analysis, mel_energies

INT16_SCALE = 32768.0
MIN_RATE, MAX_RATE = 1000, 768_000  # Hz
_MAX_BINS, _MAX_WINDOW_MS = 1024, 250
ENERGY_FLOOR = torch.finfo(torch.float32).eps


def _mel(hertz: Tensor) -> Tensor:
    return 1127 * torch.log1p(hertz / 700)


def to_hertz(mels: Tensor) -> Tensor:
    return 700 * torch.expm1(mels / 1127)


def mel_edges(bins: int, low: float, high: float) -> Tensor:
    lowest, highest = _mel(torch.tensor([low, high], dtype=torch.float64)).tolist()
    return torch.linspace(lowest, highest, bins + 2, dtype=torch.float64)


def mel_filters(bins: int, fft_size: int, sample_rate: int, low: float, high: float) -> Tensor:
    """(fft_size / 2 + 1, bins): triangles spaced evenly in mel between `low` and `high` Hz."""
    edges = mel_edges(bins, low, high)
    points = _mel(torch.fft.rfftfreq(fft_size, 1 / sample_rate, dtype=torch.float64))[:, None]
    rising = (points - edges[:-2]) / (edges[1:-1] - edges[:-2])
    falling = (edges[2:] - points) / (edges[2:] - edges[1:-1])
    return torch.minimum(rising, falling).clamp(min=0).float()


def cosine_basis(bins: int, places: Tensor | None = None) -> Tensor:
    """(places, bins): the orthonormal DCT basis, read at bin numbers that need not be whole."""
    order = torch.arange(bins, dtype=torch.float64)
    places = order if places is None else places
    basis = torch.cos(math.pi / bins * (places[:, None] + 0.5) * order) * math.sqrt(2 / bins)
    basis[:, 0] /= math.sqrt(2)
    return basis


def warping(places: Tensor) -> Tensor:
    """(bins, bins): a spectrum times this has, in each bin, its value at that bin's place."""
    bins = len(places)
    return cosine_basis(bins) @ cosine_basis(bins, places.clamp(0, bins - 1)).T


class Fbank(nn.Module):
    """A filterbank: padded waveforms (B, samples) to features (B, T, bins) and their lengths.

    Log mel energies. A `high_hz` of zero or less is an offset from the Nyquist frequency.
    """

    window: Tensor
    filters: Tensor

    def __init__(
        self,
        *,
        sample_rate: int = 16000,
        mel_bins: int = 23,
        window_ms: float = 25.0,
        shift_ms: float = 10.0,
        low_hz: float = 20.0,
        high_hz: float = 0.0,
        preemphasis: float = 0.97,
    ) -> None:
        super().__init__()
        require_positive(
            sample_rate=sample_rate, mel_bins=mel_bins, window_ms=window_ms, shift_ms=shift_ms
        )
        require_at_most(MAX_RATE, sample_rate=sample_rate)
        require_at_most(_MAX_BINS, mel_bins=mel_bins)
        require_at_most(_MAX_WINDOW_MS, window_ms=window_ms)
        if min(window_ms, shift_ms) * sample_rate < 1000:
            raise AdaptError(
                f"a window and a shift need a sample each; {sample_rate} Hz is too low"
            )
        high = high_hz if high_hz > 0 else sample_rate / 2 + high_hz
        if not 0 <= low_hz < high <= sample_rate / 2:
            raise AdaptError(f"the band {low_hz} to {high} Hz does not fit {sample_rate} Hz audio")
        self.sample_rate, self.mel_bins = sample_rate, mel_bins
        self.window_ms = window_ms
        self.shift_ms = shift_ms
        self.low_hz = low_hz
        self.high_hz = high_hz
        self.preemphasis, self.band = preemphasis, (low_hz, high)
        self.shift = int(sample_rate * shift_ms / 1000)
        width = int(sample_rate * window_ms / 1000)
        self.fft_size = 1 << (width - 1).bit_length()
        povey = torch.hann_window(width, periodic=False, dtype=torch.float64) ** 0.85
        filters = mel_filters(mel_bins, self.fft_size, sample_rate, low_hz, high)
        self.register_buffer("window", (povey * INT16_SCALE).float(), persistent=False)
        self.register_buffer("filters", filters, persistent=False)

    def forward(self, waveforms: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Waveforms (B, samples) in [-1, 1] to features (B, T, D), zero on padding, and lengths."""
        spectra, lengths = self.spectra(waveforms, lengths)
        return self.from_spectra(spectra), lengths

    @property
    def dimension(self) -> int:
        return len(self.from_spectra(self.filters[0]))

    def from_spectra(self, spectra: Tensor) -> Tensor:
        """The features (..., D) of log mel energies (..., bins)."""
        return spectra

    def spectra(self, waveforms: Tensor, lengths: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """As `forward`, but always the log mel energies (B, T, bins)."""
        check_waveforms(self, waveforms, lengths, len(self.window))
        width, samples = len(self.window), waveforms.shape[1]
        if whole := lengths is None:
            count = max(0, (samples - width) // self.shift + 1)
            lengths = torch.full((len(waveforms),), count, device=waveforms.device)
        else:
            lengths = ((lengths - width) // self.shift + 1).clamp(min=0)
        if samples < width:  # An FFT of no frames is an error, so one is made and dropped.
            return self.spectra(nn.functional.pad(waveforms, (0, width)))[0][:, :0], lengths
        features = mel_energies(self._analysis, waveforms).clamp(min=ENERGY_FLOOR).log()
        if not whole:
            features = features.where(valid_frames(features, lengths)[..., None], 0)
        return features, lengths

    def fbank(self) -> "Fbank":
        """The filterbank alone, with these settings."""
        names = (
            "sample_rate",
            "mel_bins",
            "window_ms",
            "shift_ms",
            "low_hz",
            "high_hz",
            "preemphasis",
        )
        return Fbank(**{name: getattr(self, name) for name in names})

    def warp_matrix(self, factor: float) -> Tensor:
        """(D, D): `features @ matrix` imitates a voice with all frequencies `factor` times higher.

        It reads the log spectrum, as a sum of cosines, at the frequencies that move into each bin.
        """
        bins = self.filters.shape[1]
        edges = mel_edges(bins, *self.band)
        sources = _mel(to_hertz(edges[1:-1]) / factor)
        return warping((sources - edges[1]) / (edges[1] - edges[0])).to(self.filters)

    @property
    def _analysis(self) -> Analysis:
        return Analysis(self.window, self.filters, self.shift, self.fft_size, self.preemphasis)


class Mfcc(Fbank):
    """Mel-frequency cepstral coefficients, as Kaldi computes them.

    The liftered orthonormal DCT of `Fbank`, whose settings it also takes. C0 is kept.

    Examples:
        >>> import torch
        >>> features, lengths = Mfcc()(torch.randn(2, 16000) / 10, torch.tensor([16000, 8000]))
        >>> tuple(features.shape), lengths.tolist()
        ((2, 98, 13), [98, 48])
    """

    dct: Tensor

    def __init__(self, *, cepstra: int = 13, lifter: float = 22.0, **fbank: float) -> None:
        super().__init__(**fbank)  # type: ignore[arg-type]
        bins = self.filters.shape[1]
        if not 0 < cepstra <= bins:
            raise AdaptError(f"cepstra must be between 1 and mel_bins ({bins}), not {cepstra}")
        order = torch.arange(cepstra, dtype=torch.float64)
        dct = cosine_basis(bins)[:, :cepstra].contiguous()
        if lifter:
            dct *= 1 + lifter / 2 * torch.sin(math.pi * order / lifter)
        self.register_buffer("dct", dct.float(), persistent=False)

    def warp_matrix(self, factor: float) -> Tensor:
        return torch.linalg.pinv(self.dct) @ super().warp_matrix(factor) @ self.dct

    def from_spectra(self, spectra: Tensor) -> Tensor:
        return spectra @ self.dct.to(spectra)
