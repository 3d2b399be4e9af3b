"""CMLLR with no transcript, against a speaker-adaptively trained background model."""

from typing import Any

import torch
from torch import Tensor

from adapt.frontend.step import Step
from adapt.gmm import DiagonalGaussians
from adapt.hmm import AcousticModel
from adapt.methods.affine import AffineAdapter, CmllrStatistics, transform_features

_LEAST_LOG_POSTERIOR = -30.0  # Smaller values would be denormal, and slow, in the products.


class Affine(Step):
    """Any `method` that gives a speaker one transform [A b].

    The first of the `rounds` takes posteriors from the plain twin, and the others from the
    canonical model on transformed frames. What the Gaussians of non-speech take does not count.
    """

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
    ) -> CmllrStatistics:
        seen, twin = (features, 0) if last is None else (self(features, lengths, last), 1)
        pool = DiagonalGaussians(self.means[twin], self.variances[twin])
        scores = pool.log_densities(seen.flatten(0, 1)) + self.log_weights
        posteriors = (
            (scores - scores.amax(1, True).detach()).clamp(min=_LEAST_LOG_POSTERIOR).softmax(1)
        )
        precisions = self.variances[1].reciprocal()
        table = torch.cat(
            [precisions, precisions * self.means[1], torch.ones_like(precisions[:, :1])], 1
        )
        mixed = (posteriors @ (table * self.speech[:, None])) * counted.view(-1, 1)
        size, rows = features.shape[2], torch.arange(len(features), device=features.device)
        precisions, targets, weights = mixed.double().split(size, dim=1)
        owners = rows.repeat_interleave(features.shape[1])
        frames = features.flatten(0, 1)
        return CmllrStatistics.of_mixed(
            frames, precisions, targets, weights[:, 0], owners, len(rows)
        )

    def estimate(self, statistics: CmllrStatistics) -> Tensor:
        """(S, D, D + 1)."""
        return self.method.estimate(statistics).transforms

    def forward(self, features: Tensor, lengths: Tensor, estimate: Tensor) -> Tensor:
        return transform_features(features, estimate)
