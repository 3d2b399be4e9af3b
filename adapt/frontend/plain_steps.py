"""The steps that make ordinary features: projections, and mean normalisation."""

from typing import Self

import torch
from torch import Tensor

from adapt.features import Cmvn, Deltas
from adapt.features.context import neighbours
from adapt.frontend.step import Step
from adapt.gmm.statistics import GaussianStatistics
from adapt.kernels.core.packing import moments

_VARIANCE_FLOOR = 1e-6


class Project(Step):
    """A matrix over each frame spliced with `context` frames to either side."""

    matrix: Tensor  # (width, (2 context + 1) D)

    def __init__(self, context: int = 0) -> None:
        super().__init__()
        self.context = self.past = self.future = context
        self._reserve("matrix")

    @classmethod
    def of(cls, matrix: Tensor, context: int = 0) -> Self:
        step = cls(context)
        step.matrix = matrix.detach().clone(memory_format=torch.contiguous_format)
        return step

    @classmethod
    def deltas(cls, width: int) -> Self:
        deltas = Deltas()
        return cls.of(torch.kron(deltas.filters, torch.eye(width)), deltas.reach)

    def width(self, width: int) -> int:
        return len(self.matrix)

    def forward(self, features: Tensor, lengths: Tensor, estimate: None) -> Tensor:
        if self.context:
            features = neighbours(features, lengths, self.context, self.context).flatten(2)
        return features @ self.matrix.T


class Normalise(Step):
    """Subtracts the speaker's mean, and with `variance` divides by their deviation.

    Statistics of fewer than `least_frames` are filled up with those of the training speech, which
    gives a stream something to start from.
    """

    rounds = 1
    typical: Tensor  # (2D + 1,): the mean of [x, x^2, 1]

    def __init__(self, *, variance: bool = False, least_frames: float = 100.0) -> None:
        super().__init__()
        self.variance, self.least_frames = variance, least_frames
        self._reserve("typical")

    def fit(self, frames: Tensor) -> Self:
        self.typical = moments(frames.double()).mean(0).float()
        return self

    def accumulate(
        self, features: Tensor, lengths: Tensor, counted: Tensor, last: Tensor | None
    ) -> GaussianStatistics:
        return GaussianStatistics.from_moments(
            counted[:, None].double() @ moments(features.double())
        )

    def estimate(self, statistics: GaussianStatistics) -> Tensor:
        """(S, 2, D): the mean, and the scale."""
        totals = torch.cat([statistics.sums, statistics.squares, statistics.counts[..., None]], 2)
        totals = totals + (self.least_frames - totals[..., -1:]).clamp(min=1e-9) * self.typical
        mean, square = (totals[..., :-1] / totals[..., -1:]).chunk(2, dim=2)
        scale = (square - mean.square()).clamp(min=_VARIANCE_FLOOR).rsqrt()
        return torch.cat([mean, scale if self.variance else torch.ones_like(mean)], dim=1)

    def forward(self, features: Tensor, lengths: Tensor, estimate: Tensor) -> Tensor:
        mean, scale = estimate.to(features).chunk(2, dim=1)
        return (features - mean) * scale


class SlidingNormalise(Step):
    """`Cmvn` over a sliding window."""

    def __init__(self, window: int = 600, *, variance: bool = False) -> None:
        super().__init__()
        self.window = self.past = self.future = window
        self.variance, self.cmvn = variance, Cmvn("sliding", variance=variance, window=window)

    def forward(self, features: Tensor, lengths: Tensor, estimate: None) -> Tensor:
        return self.cmvn(features, lengths)


class BackToSpectra(Project):
    """Adds to the spectra what the steps from `first` on have changed in their cepstra."""

    def __init__(self, first: str) -> None:
        super().__init__()
        self.first, self.also_reads = first, (first, "cepstra")

    def fit(self, dct: Tensor, width: int) -> Self:
        """`dct` (bins, cepstra) gave the first of the `width` features."""
        change = torch.nn.functional.pad(torch.linalg.pinv(dct).T, (0, width - dct.shape[1]))
        self.matrix = torch.cat([change, -change, torch.eye(len(dct))], dim=1)
        return self
