"""A model that splits each frame into streams, and has a mixture for each, as Sphinx's do."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.packing import PackedMixtures, moments
from adapt.kernels.precision import full_product
from adapt.kernels.scoring import state_scores

# The variance, about a mean of 0, of a dimension that belongs to another stream.
IGNORED = 1e8
_IGNORED_LOG_DENSITY = float(
    DiagonalGaussians(torch.zeros(1, 1), torch.full((1, 1), IGNORED)).projection()[0, -1]
)
_LEAST_LOG_DENSITY = -50.0  # under a codebook's best; lower ones would be denormal, and slow


class SplitModel(AcousticModel):
    """p(x | state n) is the product of mixtures n F up to (n + 1) F, one for each of F streams.

    Each of these is over the whole frame and ignores the other streams, so a method for plain
    models works on `flat`, given each frame F times. Every mixture has a whole codebook: `widest`
    consecutive Gaussians.
    """

    def __init__(self, mixtures: Mixtures, silent: Tensor) -> None:
        super().__init__(mixtures, silent)
        self.stream_count = mixtures.state_count // len(silent)

    @property
    def flat(self) -> AcousticModel:
        return AcousticModel(self.mixtures, self.silent.repeat_interleave(self.stream_count))

    def with_mixtures(self, mixtures: Mixtures) -> "SplitModel":
        """What is ignored stays so."""
        old, new = self.mixtures.gaussians, mixtures.gaussians
        heeded = old.variances < IGNORED
        pool = DiagonalGaussians(new.means * heeded, new.variances.where(heeded, IGNORED))
        return SplitModel(mixtures.with_parameters(pool, mixtures.weights), self.silent)

    def flat_states(self, states: Tensor) -> Tensor:
        """(T,) to (T F,)."""
        streams = torch.arange(self.stream_count, device=states.device)
        return (states[:, None] * self.stream_count + streams).flatten()

    def forward(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        self.mixtures.gaussians.check(frames)
        if states is not None:
            return self.scorer()(frames, states)
        if len(self.mixtures.members) == len(self.mixtures.gaussians):
            return self._joined(self.mixtures.log_likelihoods(frames), frames)
        return self._joined(self._by_codebook(frames), frames)

    def scorer(self) -> Callable[[Tensor, Tensor], Tensor]:
        return partial(self._scores, self.mixtures.packed())

    def _scores(self, packed: PackedMixtures, frames: Tensor, states: Tensor) -> Tensor:
        return self._joined(state_scores(packed, frames, self.flat_states(states)), frames)

    def _joined(self, scores: Tensor, frames: Tensor) -> Tensor:
        ignored = (self.stream_count - 1) * frames.shape[1] * _IGNORED_LOG_DENSITY
        return scores.unflatten(1, (-1, self.stream_count)).sum(2) - ignored

    def _by_codebook(self, frames: Tensor) -> Tensor:
        """All mixtures of a codebook are one matrix product of its densities."""
        mixtures, size, seen = self.mixtures, self.mixtures.widest, moments(frames).T
        books, order = (mixtures.members[::size] // size).sort()
        projections = mixtures.gaussians.projection().split(size)
        sizes = books.bincount(minlength=len(projections)).tolist()
        weights, scores = mixtures.weights.view(-1, size), seen.new_empty(len(books), len(frames))
        for projection, own in zip(projections, order.split(sizes), strict=True):
            densities = full_product(projection, seen)
            peaks = densities.detach().amax(0)
            shares = (densities - peaks).clamp(min=_LEAST_LOG_DENSITY).exp()
            scores[own] = (weights[own] @ shares).log() + peaks
        return scores.T
