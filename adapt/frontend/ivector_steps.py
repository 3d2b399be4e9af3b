"""Measuring a speaker's iVector, and the steps that use it."""

import torch
from torch import Tensor

from adapt.frontend.step import Step
from adapt.methods import IVectorExtractor, RegionTransforms, Segments
from adapt.methods.rdlt.ivector import IVectorStatistics
from adapt.methods.rdlt.rdlt import OWN_WINDOW, own_features

IVECTORS = "ivectors"  # the name of the step that measures them


class MeasureIVectors(Step):
    """Leaves the features alone. With `own_features` they are spectra; see `Rdlt`."""

    rounds, estimates = 1, "ivectors"

    def __init__(self, extractor: IVectorExtractor, *, own_features: bool = False) -> None:
        super().__init__()
        self.extractor, self.own_features = extractor, own_features
        self.past = self.future = OWN_WINDOW * own_features

    def accumulate(
        self, features: Tensor, lengths: Tensor, counted: Tensor, last: Tensor | None
    ) -> IVectorStatistics:
        frames = own_features(features, lengths) if self.own_features else features
        owners = torch.arange(len(frames), device=frames.device).repeat_interleave(frames.shape[1])
        segments = Segments(frames.flatten(0, 1), owners, len(frames), counted.flatten())
        return self.extractor.accumulate(segments)

    def estimate(self, statistics: IVectorStatistics) -> Tensor:
        """(S, size)."""
        return self.extractor.estimate(statistics)


class AppendIVectors(Step):
    borrows = IVECTORS

    def __init__(self, size: int) -> None:
        super().__init__()
        self.size = size

    def width(self, width: int) -> int:
        return width + self.size

    def forward(self, features: Tensor, lengths: Tensor, estimate: Tensor) -> Tensor:
        repeated = estimate.to(features)[:, None].expand(-1, features.shape[1], -1)
        return torch.cat([features, repeated], dim=2)


class TransformRegions(Step):
    def __init__(self, transforms: RegionTransforms) -> None:
        super().__init__()
        self.transforms, self.borrows = transforms, IVECTORS if transforms.ivectors else None
        self.past = self.future = transforms.reach

    def forward(self, features: Tensor, lengths: Tensor, estimate: Tensor | None) -> Tensor:
        return self.transforms(features, lengths, estimate)
