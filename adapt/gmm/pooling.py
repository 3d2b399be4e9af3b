"""Changing which Gaussians of the pool each state draws on."""

import torch
from torch import Tensor

from adapt.gmm.mixtures import Mixtures

_BORROWED_SHARE = 0.5


def share_within(mixtures: Mixtures, groups: Tensor) -> Mixtures:
    """Give each of the states of private mixtures all the Gaussians of its group (N,)."""
    owners = mixtures.owners
    states, components = (groups[:, None] == groups[owners]).nonzero(as_tuple=True)
    weights = mixtures.weights[components]
    borrowed = _BORROWED_SHARE * weights / groups.bincount()[groups[states]]
    own = (1 - _BORROWED_SHARE) * weights * (owners[components] == states)
    return _from_pairs(mixtures, states, components, borrowed + own)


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
