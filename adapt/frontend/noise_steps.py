"""The methods against noise, as steps."""

import torch
from torch import Tensor

from adapt.frontend.step import Step
from adapt.gmm.statistics import GaussianStatistics
from adapt.methods import Reconstruction
from adapt.methods.noise.class_normaliser import ClassNormaliser


class Reconstruct(Step):
    """On log mel spectra. A stream, or a piece of a long recording, hears noise in its context."""

    past, future, tracks_noise = 300, 30, True

    def __init__(self, method: Reconstruction) -> None:
        super().__init__()
        self.method = method

    def forward(self, features: Tensor, lengths: Tensor, estimate: None) -> Tensor:
        return self.method(features, lengths)


class NormaliseClasses(Step):
    """One pass of `Mvn`."""

    rounds = 1

    def __init__(self, normaliser: ClassNormaliser) -> None:
        super().__init__()
        self.normaliser = normaliser

    def accumulate(
        self, features: Tensor, lengths: Tensor, counted: Tensor, last: Tensor | None
    ) -> GaussianStatistics:
        projected, posteriors = self.normaliser.classify(features)
        return self.normaliser.sums(projected, posteriors * counted[:, None, :, None])

    def estimate(self, statistics: GaussianStatistics) -> Tensor:
        """(S, 2, classes, D): the scales, and the biases."""
        return torch.stack(self.normaliser.estimate(statistics), dim=1)

    def forward(self, features: Tensor, lengths: Tensor, estimate: Tensor) -> Tensor:
        return self.normaliser.blend(*self.normaliser.classify(features), *estimate.unbind(1))
