"""Whether audio holds speech at all, judged without a model."""

import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

_FRAME_SECONDS = 0.02  # so a bin of the spectrum is 50 Hz wide
_BAND_EDGES = 4, 10, 20, 40, 80  # in bins: 200 Hz to 4 kHz
_CLICK_FRAMES, _SYLLABLE_FRAMES = 5, 41
_VOICED_DB, _WHISPERED_DB, _RANGE_DB = 8, 20, 60
_PITCH_HZ, _PERIODIC = (70, 500), 0.33  # the second of the autocorrelation
_QUIETEST = 1e-10  # the power of noise that is one step of 16-bit audio, roughly
_LEAST_SECONDS = 0.11
_FRAMES_AT_ONCE = 3000


def speech_seconds(samples: Tensor, rate: int) -> float:
    """How long the loudness of `samples` (samples,) rises and falls as that of syllables does.

    That is in two of four bands, for longer than a click and for under 0.8 s: by 8 dB with a pitch,
    or by 20 dB without, as in a whisper. Hiss, hum, wind and the edges of digital silence do not do
    that. Some music, a barking dog and distant talk do.
    """
    width = round(_FRAME_SECONDS * rate)
    frames = samples[: len(samples) // width * width].view(-1, width).cpu()
    if len(frames) < _CLICK_FRAMES:
        return 0.0
    powers = torch.cat([_band_powers(part) for part in frames.split(_FRAMES_AT_ONCE)]).T
    floor = max(_QUIETEST, float(powers.max()) / 10 ** (_RANGE_DB / 10))
    levels = 10 * powers.clamp(min=floor).log10()
    levels = _padded(levels, _CLICK_FRAMES).unfold(1, _CLICK_FRAMES, 1).median(2).values
    # What stays when every peak that is narrower than a long syllable is cut off.
    troughs = -max_pool1d(-_padded(levels, _SYLLABLE_FRAMES), _SYLLABLE_FRAMES, 1)
    ground = max_pool1d(_padded(troughs, _SYLLABLE_FRAMES), _SYLLABLE_FRAMES, 1)
    rises = (levels - ground).topk(2, dim=0).values.mean(0)
    doubtful = ((rises > _VOICED_DB) & (rises <= _WHISPERED_DB))[:-1].nonzero()[:, 0]
    pairs = (torch.cat([frames[x], frames[x + 1]], 1) for x in doubtful.split(_FRAMES_AT_ONCE))
    voiced = sum(int(_is_voiced(pair, rate).sum()) for pair in pairs if len(pair))
    seconds = (voiced + int((rises > _WHISPERED_DB).sum())) * _FRAME_SECONDS
    return seconds if seconds >= _LEAST_SECONDS else 0.0


def _band_powers(frames: Tensor) -> Tensor:
    """(T, bands)."""
    width = frames.shape[1]
    spectra = torch.fft.rfft(frames * torch.hann_window(width)).abs().square() / width**2
    bands = spectra.tensor_split(_BAND_EDGES, dim=1)[1:-1]
    return torch.stack([band.sum(1) for band in bands], dim=1)


def _is_voiced(frames: Tensor, rate: int) -> Tensor:
    """(T,) bool. Square roots flatten the spectrum, so that a resonance does not pass for pitch."""
    width = frames.shape[1]
    spectra = torch.fft.rfft(frames * torch.hann_window(width), 2 * width).abs()
    spectra[:, : 3 * _BAND_EDGES[0]], spectra[:, 4 * _BAND_EDGES[-2] :] = 0, 0
    correlations = torch.fft.irfft(spectra)
    lags = slice(rate // _PITCH_HZ[1], rate // _PITCH_HZ[0])
    return correlations[:, lags].amax(1) > _PERIODIC * correlations[:, 0]


def _padded(levels: Tensor, window: int) -> Tensor:
    return pad(levels, (window // 2, window // 2), "replicate")
