"""The one emission model: a pool of Gaussians and a sparse state-by-Gaussian weight matrix."""

import copy
from typing import Self

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.gmm.gaussians import DiagonalGaussians
from adapt.gmm.statistics import GaussianStatistics, MixtureStatistics, Posteriors
from adapt.kernels.core.packing import PackedMixtures
from adapt.kernels.mixtures.posteriors import component_posteriors
from adapt.kernels.mixtures.scoring import state_scores


class Mixtures(nn.Module):
    """A Gaussian mixture for each state, drawn from one pool of Gaussians.

    p(x | state n) = sum of weights[c] N(x; gaussians[members[c]]) over the components c of n.

    State n owns components `offsets[n]` up to `offsets[n + 1]`. Mixtures are private when no
    Gaussian is a member twice, and share the pool otherwise.
    """

    offsets: Tensor  # (N + 1,)
    members: Tensor  # (C,)
    weights: Tensor  # (C,)

    def __init__(
        self, gaussians: DiagonalGaussians, offsets: Tensor, members: Tensor, weights: Tensor
    ) -> None:
        super().__init__()
        widths = offsets.diff()
        if offsets[0] != 0 or widths.min() < 1 or not offsets[-1] == len(members) == len(weights):
            raise AdaptError("offsets must rise from 0 to the number of members and weights")
        if members.min() < 0 or members.max() >= len(gaussians):
            raise AdaptError(f"members must index a pool of {len(gaussians)} Gaussians")
        self.gaussians = gaussians
        self.widest = int(widths.max())
        self.register_buffer("offsets", offsets.long())
        self.register_buffer("members", members.long())
        self.register_buffer("weights", weights)

    @classmethod
    def private(cls, gaussians: DiagonalGaussians, widths: Tensor, weights: Tensor) -> Self:
        """State n owns the next `widths[n]` Gaussians of the pool."""
        members = torch.arange(len(gaussians), device=widths.device)
        return cls(gaussians, nn.functional.pad(widths.cumsum(0), (1, 0)), members, weights)

    def with_parameters(self, gaussians: DiagonalGaussians, weights: Tensor) -> Self:
        """The same pattern of components, without a new check that would wait for the device."""
        changed = copy.copy(self)
        changed._buffers = {**self._buffers, "weights": weights}
        changed._modules = {"gaussians": gaussians}
        return changed

    @property
    def state_count(self) -> int:
        return len(self.offsets) - 1

    @property
    def owners(self) -> Tensor:
        """(C,): each component's state."""
        return torch.repeat_interleave(self.offsets.diff(), output_size=len(self.members))

    def ranks(self) -> Tensor:
        """(C,): each component's place in its state, from 0 for the heaviest."""
        heaviest_first = (self.owners.double() - self.weights.double() / 2).argsort(stable=True)
        return heaviest_first.argsort() - self.offsets[self.owners]

    def state_sums(self, values: Tensor) -> Tensor:
        """(C, ...) to (N, ...): the sum over each state's components."""
        return values.new_zeros(self.state_count, *values.shape[1:]).index_add(
            0, self.owners, values
        )

    def occupancy(self, state_frames: Tensor) -> Tensor:
        """(G,): the frames of each Gaussian, from those of each state (N,)."""
        shares = self.weights * state_frames[self.owners]
        return shares.new_zeros(len(self.gaussians)).index_add(0, self.members, shares)

    def packed(self) -> PackedMixtures:
        """The form that the kernels read, for callers that score many utterances."""
        floor = torch.finfo(self.weights.dtype).tiny
        log_weights = self.weights.clamp(min=floor).log()
        projection = self.gaussians.projection()
        return PackedMixtures(projection, self.offsets, self.members, log_weights, self.widest)

    def log_likelihoods(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        """log p(x_t | state), (T, N), of frames (T, D) in all states or the N named ones."""
        self.gaussians.check(frames)
        return state_scores(self.packed(), frames, states)

    def posteriors(self, frames: Tensor, states: Tensor, top: int = 8) -> Posteriors:
        """Share frames (T, D) among the `top` likeliest components of their `states` (T,)."""
        self.gaussians.check(frames)
        if states.shape != frames.shape[:1]:
            raise AdaptError(
                f"{len(frames)} frames came with states of shape {tuple(states.shape)}"
            )
        components, weights, scores = component_posteriors(self.packed(), frames, states, top)
        gaussians = self.members.index_select(0, components.flatten()).view_as(components)
        return Posteriors(components, gaussians, weights, scores)

    def accumulate(self, frames: Tensor, posteriors: Posteriors) -> MixtureStatistics:
        """Statistics of frames (T, D), as of one speaker."""
        weights = posteriors.weights
        counts = weights.new_zeros(len(self.members), dtype=torch.float64)
        counts = counts.index_add(0, posteriors.components.flatten(), weights.flatten().double())
        return MixtureStatistics(
            GaussianStatistics.of(frames, posteriors.gaussians, weights, len(self.gaussians)),
            counts[None],
            posteriors.log_likelihoods.double().sum()[None],
        )
