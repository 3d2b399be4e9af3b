"""Features made from neighbouring frames. An utterance's first and last frames repeat."""

import numpy as np
import torch
from einops import einsum, rearrange
from torch import Tensor, nn

from adapt.features.layout import layout_of


def neighbours(features: Tensor, lengths: Tensor, left: int, right: int) -> Tensor:
    """(..., D) to (..., left + 1 + right, D), zero on padding."""
    layout = layout_of(features, lengths)
    times = layout.time[:, None] + torch.arange(-left, right + 1, device=features.device)
    times = times.minimum(layout.length[:, None] - 1).clamp(min=0)
    rows = (layout.first[:, None] + times).flatten()
    window = features.flatten(0, -2).index_select(0, rows).unflatten(0, times.shape)
    if features.ndim == 2:
        return window
    return window.where(layout.valid[..., None], 0).unflatten(0, features.shape[:2])


class Splice(nn.Module):
    """Stacks each frame with `left` earlier and `right` later ones, earliest first."""

    def __init__(self, left: int = 4, right: int = 4) -> None:
        super().__init__()
        self.left, self.right = left, right

    def forward(self, features: Tensor, lengths: Tensor) -> Tensor:
        """(..., D) to (..., (left + 1 + right) D)."""
        window = neighbours(features, lengths, self.left, self.right)
        return rearrange(window, "... w d -> ... (w d)")


class Deltas(nn.Module):
    """Appends regression coefficients: delta_t = sum_n n x_(t+n) / sum_n n^2, |n| <= window."""

    filters: Tensor  # (order + 1, 2 * order * window + 1)

    def __init__(self, order: int = 2, window: int = 2) -> None:
        super().__init__()
        self.reach = order * window
        slope = np.arange(-window, window + 1, dtype=np.float64)
        filters = [np.ones(1)]
        for _ in range(order):
            filters.append(np.convolve(filters[-1], slope / np.square(slope).sum()))
        padded = np.stack([np.pad(taps, self.reach - len(taps) // 2) for taps in filters])
        self.register_buffer("filters", torch.from_numpy(padded).float(), persistent=False)

    def forward(self, features: Tensor, lengths: Tensor) -> Tensor:
        """(..., D) to (..., (order + 1) D)."""
        window = neighbours(features, lengths, self.reach, self.reach)
        orders = einsum(self.filters.to(window), window, "o w, ... w d -> ... o d")
        return rearrange(orders, "... o d -> ... (o d)")


def smooth(features: Tensor, lengths: Tensor, reach: int) -> Tensor:
    """The mean of each frame and `reach` to either side, under a triangular window."""
    window = reach + 1 - torch.arange(-reach, reach + 1, device=features.device).abs()
    return (window / window.sum()).to(features) @ neighbours(features, lengths, reach, reach)
