"""Waveforms and lengths in other libraries' conventions, which would give wrong features quietly.

Values on a GPU are never waited for: a peak is copied back meanwhile, and judged by a later call.
"""

import warnings
from typing import Any
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from adapt.errors import AdaptError

LOUDEST_FLOAT = 32.0  # Beyond this, samples are not meant to be in [-1, 1].
_MOST_CHANNELS = 8
_ON_THEIR_WAY: WeakKeyDictionary[object, tuple[Tensor, Any]] = WeakKeyDictionary()


def check_waveforms(owner: object, waveforms: Tensor, lengths: Tensor | None, width: int) -> None:
    """Of a batch (B, samples) for frames of `width` samples."""
    if waveforms.ndim != 2 or not waveforms.is_floating_point():
        raise AdaptError(
            "waveforms must be floating point, of shape (batch, samples), not "
            f"{waveforms.dtype} {tuple(waveforms.shape)}"
        )
    count, samples = waveforms.shape
    if 0 < samples <= _MOST_CHANNELS and count >= width:
        raise AdaptError(
            f"waveforms must be of shape (batch, samples), and {(count, samples)} looks like "
            "(samples, channels): take one channel, as in waveform[None, :, 0]"
        )
    if torch.compiler.is_compiling() or torch.jit.is_tracing() or not waveforms.numel():
        return
    if lengths is not None and samples >= width:
        _check_lengths(lengths, samples)
    if _is_readable(waveforms):
        _check_peak(float(_peak(waveforms)))
    elif type(waveforms) is Tensor and waveforms.is_cuda and not _is_transformed(waveforms):
        _check_peak_later(owner, waveforms)


def _check_lengths(lengths: Tensor, samples: int) -> None:
    advice = "lengths are counts of samples: multiply relative ones by waveforms.shape[1]"
    if not _is_readable(lengths):
        if lengths.is_floating_point():
            warnings.warn(f"adapt: {advice}, and pass them as integers", stacklevel=2)
    elif 0 < (longest := float(lengths.max())) <= 1:
        if lengths.is_floating_point():
            raise AdaptError(advice)
        warnings.warn(f"adapt: no length is above 1, but {advice}", stacklevel=2)
    elif longest > samples:
        warnings.warn("adapt: some lengths are greater than the waveforms", stacklevel=2)


def _check_peak(peak: float) -> None:
    if peak > LOUDEST_FLOAT:
        warnings.warn(
            "adapt: waveforms must be in [-1, 1], and these are far louder: divide samples on the "
            "16-bit scale by 32768",
            stacklevel=2,
        )


def _check_peak_later(owner: object, waveforms: Tensor) -> None:
    if not torch.cuda.is_initialized() or torch.cuda.is_current_stream_capturing():
        return
    if earlier := _ON_THEIR_WAY.get(owner):
        if not earlier[1].query():
            return
        _check_peak(float(earlier[0]))
    peak = _peak(waveforms).to("cpu", non_blocking=True)
    _ON_THEIR_WAY[owner] = peak, torch.cuda.current_stream(waveforms.device).record_event()


def _peak(waveforms: Tensor) -> Tensor:
    lowest, highest = waveforms.detach().aminmax()
    return highest.maximum(-lowest)


def _is_readable(values: Tensor) -> bool:
    return values.device.type == "cpu" and type(values) is Tensor and not _is_transformed(values)


def _is_transformed(values: Tensor) -> bool:
    """As under `vmap`, where a tensor has no one value."""
    return torch._C._functorch.is_functorch_wrapped_tensor(values)
