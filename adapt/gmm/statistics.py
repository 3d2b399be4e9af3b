"""Posteriors, and the sums over frames that update a Gaussian or a mixture weight."""

from dataclasses import dataclass, replace
from typing import Self

from torch import Tensor

from adapt.kernels.statistics.sums import scatter_moments
from adapt.records import Record, Statistics


@dataclass(frozen=True)
class Posteriors(Record):
    """The K likeliest mixture components of each of T frames."""

    components: Tensor  # (T, K)
    gaussians: Tensor  # (T, K): each component's Gaussian in the pool
    weights: Tensor  # (T, K): a row sums to the weight of its frame
    log_likelihoods: Tensor  # (T,): of the frame, times its weight

    def weighted(self, frame_weights: Tensor) -> Self:
        """Count each frame `frame_weights` (T,) times; zero leaves it out of all statistics."""
        frame_weights = frame_weights.to(self.weights)
        return replace(
            self,
            weights=self.weights * frame_weights[:, None],
            log_likelihoods=self.log_likelihoods * frame_weights,
        )


@dataclass(frozen=True)
class GaussianStatistics(Statistics):
    counts: Tensor  # (S, G)
    sums: Tensor  # (S, G, D)
    squares: Tensor  # (S, G, D), or (S, G, D, D) for full covariances

    @classmethod
    def of(cls, frames: Tensor, gaussians: Tensor, weights: Tensor, size: int) -> Self:
        """Diagonal statistics, as of one speaker, from frames (T, D) and posteriors (T, K)."""
        return cls.from_moments(scatter_moments(frames, gaussians, weights, size)[None])

    @classmethod
    def from_moments(cls, totals: Tensor) -> Self:
        """From weighted sums of [x, x^2, 1], (S, G, 2D + 1)."""
        sums, squares = totals[..., :-1].chunk(2, dim=-1)
        return cls(totals[..., -1], sums, squares)


@dataclass(frozen=True)
class MixtureStatistics(Statistics):
    gaussians: GaussianStatistics
    component_counts: Tensor  # (S, C)
    log_likelihood: Tensor  # (S,)

    @property
    def mean_log_likelihood(self) -> Tensor:
        return self.log_likelihood.sum() / self.component_counts.sum()
