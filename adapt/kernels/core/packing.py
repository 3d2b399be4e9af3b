"""The layout in which the kernels read a pooled mixture model."""

from typing import NamedTuple

import torch
from torch import Tensor


class PackedMixtures(NamedTuple):
    """G Gaussians and a sparse weight matrix of N states and C components, by compressed rows."""

    projection: Tensor  # (G, 2D + 1): log N(x; g) = projection[g] . moments(x)
    offsets: Tensor  # (N + 1,): state n owns components offsets[n] up to offsets[n + 1]
    members: Tensor  # (C,): each component's Gaussian
    log_weights: Tensor  # (C,)
    widest: int  # the most components that one state has

    def padded(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """Components and log weights of `states`, each (len(states), widest); -inf pads."""
        first, stop = self.offsets[states, None], self.offsets[states + 1, None]
        components = first + torch.arange(self.widest, device=states.device)
        inside = components < stop
        components = components.where(inside, first)
        return components, self.log_weights[components].where(inside, -torch.inf)


def extend(vectors: Tensor) -> Tensor:
    """(..., D) to [x 1], (..., D + 1), in which an affine transform is linear."""
    return torch.nn.functional.pad(vectors, (0, 1), value=1)


def moments(frames: Tensor) -> Tensor:
    """(..., D) to (..., 2D + 1): [x, x^2, 1], in which a diagonal log density is linear."""
    return torch.cat([frames, frames.square(), torch.ones_like(frames[..., :1])], dim=-1)
