"""What MLLR and eigen-MLLR share: affine transforms of the means, tied in regression classes.

A mean moves by Delta_r [mu 1]. In Aubert's notation, with the model's variances as weights, row i
of class r has Z = sum gamma / var_i [mu 1][mu 1]^T and X = sum gamma (x_i - mu_i) / var_i [mu 1].
These are the only blocks of his Z(r) that are not zero.
"""

from dataclasses import dataclass
from typing import Self

import torch
from einops import reduce
from torch import Tensor

from adapt.errors import AdaptError
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.core.packing import extend
from adapt.kernels.statistics.sums import cross_sum, outer_sum
from adapt.methods.affine.affine_adapter import transform_frames
from adapt.methods.core.interfaces import SpeakerState
from adapt.methods.core.speech import TrainingSpeech
from adapt.methods.mixtures.mixture_adapter import MixtureAdapter
from adapt.methods.mixtures.occupancy import OccupancyStatistics
from adapt.records import Statistics

_CLUSTERING_STEPS = 10


@dataclass(frozen=True)
class RegressionStatistics(Statistics):
    counts: Tensor  # (S, classes)
    linear: Tensor  # (S, classes, D, D + 1): X
    quadratic: Tensor  # (S, classes, D, D + 1, D + 1): Z

    def merged(self, classes: int) -> Self:
        """Those of the level of the tree that has this many classes."""
        return self.map(lambda x: reduce(x, "s (c below) ... -> s c ...", "sum", c=classes))


@dataclass(frozen=True)
class RegressionState(SpeakerState):
    changes: Tensor  # (S, classes, D, D + 1): Delta
    adapted: Tensor  # (S,) bool

    def fallbacks(self) -> list[str | None]:
        return self._too_brief(self.adapted)


class RegressionAdapter(MixtureAdapter[RegressionState]):
    """The `classes` are the leaves of a binary tree over the Gaussians. Non-speech has none."""

    leaves: Tensor  # (G,): each Gaussian's class, or -1

    def __init__(self, classes: int, iterations: int) -> None:
        super().__init__(iterations)
        if not isinstance(classes, int) or classes < 1 or classes & (classes - 1):
            raise AdaptError(f"classes must be a power of two, not {classes!r}")
        self.classes = classes
        self.register_buffer("leaves", torch.empty(0, dtype=torch.long))

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        pool, mixtures = model.mixtures.gaussians, model.mixtures
        points = pool.means / pool.variances.mean(0).sqrt()
        spoken = mixtures.members[~model.silent[mixtures.owners]].unique()
        groups = [spoken]
        while len(groups) < self.classes:
            sides = [_halves(points[group]) for group in groups]
            groups = [
                g[side == half] for g, side in zip(groups, sides, strict=True) for half in (0, 1)
            ]
        self.leaves = torch.full((len(pool),), -1, device=points.device)
        for leaf, group in enumerate(groups):
            self.leaves[group] = leaf

    def mean_shifts(
        self, model: AcousticModel, state: RegressionState, gaussians: Tensor
    ) -> Tensor:
        means = model.mixtures.gaussians.means[gaussians]
        shifts = transform_frames(
            means.flatten(0, 1), state.changes.flatten(0, 1), self._groups(gaussians)
        )
        return shifts.view_as(means) * (self.leaves[gaussians, None] >= 0)

    def _regression(self, model: AcousticModel, found: OccupancyStatistics) -> RegressionStatistics:
        pool, gaussians = model.mixtures.gaussians, model.mixtures.members[found.components]
        groups, size = self._groups(gaussians), len(gaussians) * self.classes
        inside, means = self.leaves[gaussians] >= 0, extend(pool.means[gaussians]).flatten(0, 1)
        counts, precisions = found.counts * inside, inside[..., None] / pool.variances[gaussians]
        sums = RegressionStatistics(
            counts.new_zeros(size).index_add(0, groups, counts.flatten()),
            cross_sum((found.residuals * precisions).flatten(0, 1), means, groups, size),
            outer_sum(means, (counts[..., None] * precisions).flatten(0, 1), groups, size),
        )
        return sums.map(lambda x: x.unflatten(0, (-1, self.classes)))

    def _groups(self, gaussians: Tensor) -> Tensor:
        speakers = torch.arange(len(gaussians), device=gaussians.device)[:, None]
        return (speakers * self.classes + self.leaves[gaussians].clamp(min=0)).flatten()


def ridged(quadratic: Tensor) -> Tensor:
    """Z, made invertible where fewer Gaussians are occupied than there are dimensions."""
    return quadratic + (1e-6 * quadratic.diagonal(0, -2, -1) + 1e-10).diag_embed()


def _halves(points: Tensor) -> Tensor:
    """(N,) bool: two-means clusters, started from the principal direction."""
    centred = points - points.mean(0)
    if len(points) < 2:
        return centred[:, 0] > 0
    side = centred @ torch.linalg.eigh(centred.T @ centred).eigenvectors[:, -1] > 0
    for _ in range(_CLUSTERING_STEPS if side.any() else 0):
        first, second = centred[~side].mean(0), centred[side].mean(0)
        side = (centred - (first + second) / 2) @ (second - first) > 0
    return side
