"""Where each frame sits in a padded or a packed batch."""

from typing import NamedTuple

import torch
from torch import Tensor

from adapt.errors import AdaptError


class Layout(NamedTuple):
    """One value for each row of `features.flatten(0, -2)`."""

    utterance: Tensor
    first: Tensor  # the row at which its utterance starts
    time: Tensor
    length: Tensor

    @property
    def valid(self) -> Tensor:
        """(rows, 1): false on padding."""
        return (self.time < self.length)[:, None]


def layout_of(features: Tensor, lengths: Tensor) -> Layout:
    if features.ndim not in (2, 3) or (features.ndim == 3 and len(features) != len(lengths)):
        raise AdaptError(
            f"features of {len(lengths)} utterances must be padded ({len(lengths)}, T, D) or "
            f"packed (sum of lengths, D), not {tuple(features.shape)}"
        )
    lengths = lengths.to(features.device)
    spans = lengths if features.ndim == 2 else torch.full_like(lengths, features.shape[1])
    rows = features.shape[:-1].numel()
    utterance = torch.repeat_interleave(spans, output_size=rows)
    first = (spans.cumsum(0) - spans)[utterance]
    time = torch.arange(rows, device=features.device) - first
    return Layout(utterance, first, time, lengths[utterance])


def valid_frames(padded: Tensor, lengths: Tensor) -> Tensor:
    """(B, T) bool: false on the padding of features (B, T, ...)."""
    return torch.arange(padded.shape[1], device=padded.device) < lengths.to(padded.device)[:, None]


def speaker_rows(speakers: Tensor) -> Tensor:
    """Any integers (B,) to numbers under B, equal where those are. No device is waited for."""
    return torch.searchsorted(speakers.sort().values, speakers.contiguous())


def check_padded(features: Tensor, lengths: Tensor, dimension: int | None = None) -> None:
    shape = features.shape
    if len(shape) != 3 or lengths.shape != shape[:1] or dimension not in (None, shape[2]):
        raise AdaptError(
            f"expected padded features (B, T, {dimension or 'D'}) and lengths (B,), not "
            f"{tuple(shape)} and {tuple(lengths.shape)}"
        )
