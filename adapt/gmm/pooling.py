"""Changing which Gaussians of the pool each state draws on."""

import torch
from torch import Tensor

from adapt.gmm.mixtures import Mixtures

_BORROWED_SHARE = 0.5
_BEST, _FRAMES_AT_ONCE = 16, 1024
_FLATTENING = 0.5  # of the densities, so that a frame also counts for its near misses


def share_within(mixtures: Mixtures, groups: Tensor) -> Mixtures:
    """Give each of the states of private mixtures all the Gaussians of its group (N,)."""
    owners = mixtures.owners
    states, components = (groups[:, None] == groups[owners]).nonzero(as_tuple=True)
    weights = mixtures.weights[components]
    borrowed = _BORROWED_SHARE * weights / groups.bincount()[groups[states]]
    private = (1 - _BORROWED_SHARE) * weights * (owners[components] == states)
    return _from_pairs(mixtures, states, components, borrowed + private)


def pool_counts(mixtures: Mixtures, frames: Tensor, states: Tensor) -> Tensor:
    """(N, G): how the frames (T, D) of each of their `states` (T,) spread over the whole pool."""
    counts = frames.new_zeros(mixtures.state_count, size := len(mixtures.gaussians))
    for part, part_states in zip(
        frames.split(_FRAMES_AT_ONCE), states.split(_FRAMES_AT_ONCE), strict=True
    ):
        scores, best = mixtures.gaussians.log_densities(part).topk(min(_BEST, size), dim=1)
        shares = (_FLATTENING * scores).softmax(1)
        counts.view(-1).index_add_(
            0, (part_states[:, None] * size + best).flatten(), shares.flatten()
        )
    return counts


def share_by_counts(mixtures: Mixtures, counts: Tensor, width: int) -> Mixtures:
    """A state gets up to `width` Gaussians: its own, and those highest in its `counts` (N, G)."""
    weights = _BORROWED_SHARE * counts / counts.sum(1, keepdim=True).clamp(min=1)
    weights[mixtures.owners, mixtures.members] += (1 - _BORROWED_SHARE) * mixtures.weights
    kept, gaussians = weights.topk(min(width, weights.shape[1]), dim=1)
    offsets = torch.nn.functional.pad((kept > 0).sum(1).cumsum(0), (1, 0))
    shares = kept / kept.sum(1, keepdim=True)
    return Mixtures(mixtures.gaussians, offsets, gaussians[kept > 0], shares[kept > 0])


def heaviest(mixtures: Mixtures, width: int) -> Mixtures:
    """Keep each state's `width` heaviest components."""
    kept = (mixtures.ranks() < width).nonzero()[:, 0]
    return _from_pairs(mixtures, mixtures.owners[kept], kept, mixtures.weights[kept])


def _from_pairs(
    mixtures: Mixtures, states: Tensor, components: Tensor, weights: Tensor
) -> Mixtures:
    offsets = torch.nn.functional.pad(states.bincount().cumsum(0), (1, 0))
    totals = weights.new_zeros(mixtures.state_count).index_add(0, states, weights)
    return Mixtures(
        mixtures.gaussians, offsets, mixtures.members[components], weights / totals[states]
    )
