"""Where a recording is quiet, judged by its loudness alone."""

import torch
from torch import Tensor

_FRAME_SECONDS = 0.02
_PAUSE_FRAMES = 15  # A cut goes in the middle of the quietest stretch of this length.
_SPEECH_LEVEL = 0.5  # of the way, in decibels, from the quiet frames to the loudest
_RANGE_DB, _STEADY_DB = 60, 3
_FINE_SECONDS = 0.005
_DETECTOR_DOUBT = 0.1  # seconds by which it may miss a word's end, and half as many as its start
_ABOVE_PAUSE, _MOST_ABOVE_PAUSE = 2.0, 20.0  # times a pause's high power, and its usual one
_CLEAR_SPEECH = 200.0  # times that usual power


def speech_span(samples: Tensor, rate: int) -> tuple[float, float]:
    """In seconds, from the first loud frame of `samples` (samples,) to the end of the last."""
    if not len(levels := _levels(samples, rate)):
        return 0.0, len(samples) / rate
    loud = (levels >= levels.quantile(0.05).lerp(levels.max(), _SPEECH_LEVEL)).nonzero()
    return int(loud[0]) * _FRAME_SECONDS, (int(loud[-1]) + 1) * _FRAME_SECONDS


def is_steady(samples: Tensor, rate: int) -> bool:
    """Whether the loudness hardly changes, as in silence or hiss and never in speech."""
    levels = _levels(samples, rate)
    return not len(levels) or bool(levels.max() - levels.quantile(0.05) < _STEADY_DB)


def cut_at_pauses(samples: Tensor, rate: int, longest: float) -> list[slice]:
    """Pieces that cover `samples` (samples,), each of a quarter of `longest` seconds up to all."""
    if len(samples) <= longest * rate:
        return [slice(0, len(samples))]
    levels, width = _levels(samples, rate)[None], round(_FRAME_SECONDS * rate)
    loudness = torch.nn.functional.avg_pool1d(levels, _PAUSE_FRAMES, 1, _PAUSE_FRAMES // 2)[0]
    most, cuts = int(longest * rate / width), [0]
    while len(samples) - cuts[-1] * width > longest * rate:
        first, stop = cuts[-1] + most // 4, min(cuts[-1] + most, len(loudness) - most // 4)
        cuts.append(first + int(loudness[first:stop].argmin()))
    starts = [cut * width for cut in cuts]
    return list(map(slice, starts, [*starts[1:], len(samples)]))


def silence_between(
    samples: Tensor, earliest: int, start: int, stop: int, *, rate: int
) -> tuple[int, int]:
    """The exact edges of a pause in `samples` (samples,), which a detector has from start to stop.

    Nothing in it stands out of its middle's sound, at low or at high frequencies, and it begins no
    sooner than `earliest`. Under loud noise that would not tell, so the detector's edges stay.
    """
    width = round(_FINE_SECONDS * rate)
    doubt, first = round(_DETECTOR_DOUBT / _FINE_SECONDS), max(0, earliest)
    around = samples[first : stop + doubt * width]
    both = torch.stack([around, around.diff(prepend=around[:1])])
    powers = both[:, : both.shape[1] // width * width].unflatten(1, (-1, width)).var(2)
    middle = slice((start - first) // width + doubt, (stop - first) // width - 2 * doubt)
    usual, high = powers[:, middle].quantile(torch.tensor([0.5, 0.98]), dim=1, keepdim=True)
    speech = samples[max(0, start - rate) : stop + rate].unfold(0, width, width).var(1).max()
    if speech < _CLEAR_SPEECH * usual[0]:
        return start + doubt * width // 2, stop - doubt * width
    sounds = (powers > (_ABOVE_PAUSE * high).minimum(_MOST_ABOVE_PAUSE * usual)).any(0)
    lasting = (sounds[:-1] & sounds[1:]).nonzero()[:, 0].tolist()
    ended = max((frame + 2 for frame in lasting if frame < middle.start), default=0)
    begun = min((frame for frame in lasting if frame >= middle.stop), default=len(sounds))
    return first + ended * width, first + begun * width


def _levels(samples: Tensor, rate: int) -> Tensor:
    """(frames,), in decibels, on the CPU."""
    width = round(_FRAME_SECONDS * rate)
    if len(samples) < width:
        return torch.empty(0)
    powers = samples[: len(samples) // width * width].view(-1, width).var(1).cpu()
    return 10 * powers.clamp(min=1e-12 + float(powers.max()) / 10 ** (_RANGE_DB / 10)).log10()
