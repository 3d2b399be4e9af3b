"""CMLLR with no transcript, against a speaker-adaptively trained background model."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from adapt.errors import require_positive
from adapt.frontend.step import Step
from adapt.gmm import DiagonalGaussians
from adapt.hmm import AcousticModel
from adapt.kernels.core.packing import extend
from adapt.kernels.mixtures.mixing import mixed_rows
from adapt.methods import BasisCmllr
from adapt.methods.affine.affine_adapter import AffineAdapter, CmllrStatistics, transform_features
from adapt.records import Statistics

_LONGEST_STEP = 4.0  # in the metric of the expected Hessian; an utterance asks for about 2


class Affine(Step):
    """Any `method` that gives a speaker one transform [A b].

    The first of the `rounds` takes posteriors from the plain twin, and the others from the
    canonical model on transformed frames. What the Gaussians of non-speech take does not count.
    """

    estimates = "transforms"
    means: Tensor  # (2, G, D): of the plain twin, and of the canonical model
    variances: Tensor
    log_weights: Tensor  # (G,)
    speech: Tensor  # (G,): 1 or 0

    def __init__(self, method: AffineAdapter[Any], rounds: int = 2) -> None:
        super().__init__()
        self.method, self.rounds = method, rounds
        self._reserve("means", "variances", "log_weights", "speech")

    def keep(self, model: AcousticModel, state_weights: Tensor) -> None:
        """Of a model with private mixtures, whose states have these shares of the frames."""
        plain, canonical = model.mixtures, model.normalised().mixtures
        self.means = torch.stack([plain.gaussians.means, canonical.gaussians.means])
        self.variances = torch.stack([plain.gaussians.variances, canonical.gaussians.variances])
        self.log_weights = (canonical.weights * state_weights[canonical.owners]).log()
        self.speech = (~model.silent[canonical.owners]).float()

    def accumulate(
        self, features: Tensor, lengths: Tensor, counted: Tensor, last: Tensor | None
    ) -> Statistics:
        seen = features if last is None else self(features, lengths, last)
        precisions, targets, weights = (
            part.flatten(0, 1).double() for part in self._mixed(seen, counted, last is not None)
        )
        owners = torch.arange(len(seen), device=seen.device).repeat_interleave(seen.shape[1])
        frames = features.flatten(0, 1)
        return CmllrStatistics.of_mixed(
            frames, precisions, targets, weights[:, 0], owners, len(seen)
        )

    def estimate(self, statistics: Any) -> Tensor:
        return self.method.estimate(statistics).transforms

    def transforms(self, estimate: Tensor) -> Tensor:
        """[A b], (S, D, D + 1)."""
        return estimate

    def forward(self, features: Tensor, lengths: Tensor, estimate: Tensor) -> Tensor:
        return transform_features(features, self.transforms(estimate))

    def _mixed(self, frames: Tensor, counted: Tensor, adapted: bool) -> tuple[Tensor, ...]:
        """Over the Gaussians of speech, the sums of gamma / var, gamma mu / var and gamma."""
        pool = DiagonalGaussians(self.means[int(adapted)], self.variances[int(adapted)])
        scores = pool.log_densities(frames.flatten(0, 1)).add_(self.log_weights)
        precisions = self.variances[1].reciprocal()
        table = (
            extend(torch.cat([precisions, precisions * self.means[1]], 1)) * self.speech[:, None]
        )
        mixed = mixed_rows(scores, table, counted.flatten()).unflatten(0, counted.shape)
        return mixed.split(frames.shape[2], dim=2)


@dataclass(frozen=True)
class BasisStatistics(Statistics):
    counts: Tensor  # (S, 1)
    starts: Tensor  # (S, size): the count times the coefficients at which the gradient was taken
    gradients: Tensor  # (S, size)


class BasisAffine(Affine):
    """MAP basis CMLLR from first-order statistics, for a fraction of the cost of `BasisCmllr`.

    The basis makes Q's expected Hessian the count times I. So with g_n the gradient along W_n at
    the last estimate, a Newton step is d_n <- (count d_n + g_n) / (count + prior / variance_n).
    The estimate is the coefficients d, (S, size).
    """

    method: BasisCmllr

    def __init__(self, method: BasisCmllr, rounds: int = 2) -> None:
        super().__init__(method, rounds)
        require_positive(prior_weight=method.prior_weight)

    def accumulate(
        self, features: Tensor, lengths: Tensor, counted: Tensor, last: Tensor | None
    ) -> BasisStatistics:
        basis = self.method.basis.flatten(1)
        start = basis.new_zeros(len(features), len(basis)) if last is None else last
        transforms = self.transforms(start)
        adapted = transform_features(features, transforms)
        seen = features if last is None else adapted
        precisions, targets, weights = self._mixed(seen, counted, last is not None)
        counts, residuals = weights.double().sum(1), targets - precisions * adapted
        inverses = torch.linalg.inv_ex(transforms[..., :-1]).inverse
        volume = counts[..., None] * nn.functional.pad(inverses.mT, (0, 1))
        gradients = residuals.double().mT @ extend(features).double() + volume
        along = gradients.flatten(1).to(basis) @ basis.T
        return BasisStatistics(counts, counts * start, along.double())

    def estimate(self, statistics: BasisStatistics) -> Tensor:
        curvatures = statistics.counts + self.method.prior_weight / self.method.variances.abs()
        steps = statistics.gradients / curvatures
        # Audio unlike speech has another Hessian, and would overshoot without bound.
        strides = (steps.square().sum(1, True) / _LONGEST_STEP**2).clamp(min=1).sqrt()
        return statistics.starts / curvatures + steps / strides

    def transforms(self, estimate: Tensor) -> Tensor:
        basis = self.method.basis
        return self.method.centre + (estimate.to(basis) @ basis.flatten(1)).view(
            -1, *basis.shape[1:]
        )
