"""Feature projections that suit diagonal Gaussians: LDA and MLLT."""

from dataclasses import dataclass
from typing import Self

import torch
from einops import einsum
from torch import Tensor

from adapt.gmm.gaussians import DiagonalGaussians
from adapt.gmm.statistics import GaussianStatistics, Posteriors
from adapt.kernels.core.packing import extend
from adapt.kernels.solvers.row_updates import maximise_rows
from adapt.kernels.statistics.sums import affine_sums, scatter_sum
from adapt.records import Statistics

_RIDGE = 1e-8  # of the mean variance; keeps a constant feature from making a matrix singular
_MLLT_SWEEPS = 100


def _ridged(matrices: Tensor) -> Tensor:
    scale = matrices.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    return matrices + _RIDGE * (scale + 1) * torch.eye(matrices.shape[-1], device=matrices.device)


@dataclass(frozen=True)
class LdaStatistics(Statistics):
    counts: Tensor  # (1, classes)
    sums: Tensor  # (1, classes, D)
    scatter: Tensor  # (1, D, D)

    @classmethod
    def of(cls, frames: Tensor, classes: Tensor, weights: Tensor, class_count: int) -> Self:
        """From frames (T, D), and their classes and weights, each (T,)."""
        totals = scatter_sum(extend(frames), classes[:, None], weights[:, None], class_count)[None]
        kept = frames[weights > 0].double()
        scatter = (kept * weights[weights > 0, None]).T @ kept
        return cls(totals[..., -1], totals[..., :-1], scatter[None])


def estimate_lda(statistics: LdaStatistics, dimension: int) -> Tensor:
    """(dimension, D): the directions of most between-class variance, at unit within-class one."""
    counts, sums = statistics.counts[0], statistics.sums[0]
    total = counts.sum()
    mean = sums.sum(0) / total
    class_scatter = (sums / counts.clamp(min=1e-10)[:, None]).T @ sums / total
    within = _ridged(statistics.scatter[0] / total - class_scatter)
    whitening = torch.linalg.inv(torch.linalg.cholesky(within))
    between = whitening @ (class_scatter - mean.outer(mean)) @ whitening.T
    directions = torch.linalg.eigh(between).eigenvectors.flip(1)[:, :dimension]
    return directions.T @ whitening


@dataclass(frozen=True)
class MlltStatistics(Statistics):
    """G_i = sum_tg gamma_tg (x_t - mu_g)(x_t - mu_g)^T / var_gi, for each dimension i."""

    # Expanding the square leaves one outer product a frame; the rest is summed per Gaussian.
    products: Tensor  # (1, D, D, D): sum_tg gamma_tg x_t x_t^T / var_gi
    gaussians: GaussianStatistics

    @classmethod
    def of(cls, pool: DiagonalGaussians, frames: Tensor, posteriors: Posteriors) -> Self:
        gaussians, weights = posteriors.gaussians, posteriors.weights
        table = pool.variances.reciprocal().repeat(1, 2)
        everyone = torch.zeros_like(gaussians[:, 0])
        products = affine_sums(frames, table, gaussians, weights, everyone, 1)[1][..., :-1, :-1]
        return cls(products, GaussianStatistics.of(frames, gaussians, weights, len(pool)))

    def scatters(self, pool: DiagonalGaussians) -> Tensor:
        """(1, D, D, D): the G_i, for the `pool` that the statistics were gathered with."""
        precisions, means = pool.variances.reciprocal().double(), pool.means.double()
        halfway = self.gaussians.sums[0] - self.gaussians.counts[0, :, None] * means / 2
        cross = einsum(precisions, halfway, means, "g i, g j, g k -> i j k")
        return self.products - cross - cross.mT


def estimate_mllt(statistics: MlltStatistics, pool: DiagonalGaussians) -> Tensor:
    """(D, D): the A that maximises count * log|det A| - sum_i a_i^T G_i a_i / 2.

    Gales, "Semi-tied covariance matrices for hidden Markov models", 1999.
    """
    inverses = torch.linalg.inv(_ridged(statistics.scatters(pool)))
    no_linear_term = torch.zeros_like(inverses[..., 0])
    return maximise_rows(
        inverses, no_linear_term, statistics.gaussians.counts.sum(1), _MLLT_SWEEPS
    )[0]
