"""Two acoustic models of the same states, each with its own features."""

import torch
from torch import Tensor

from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.hmm.acoustic_model import AcousticModel

Stream = tuple[AcousticModel, Tensor]  # a model, and the frames (T, D) that it scores


class WeightedStreams(AcousticModel):
    """alpha_t log p1(x1_t | state) + (1 - alpha_t) log p2(x2_t | state), of frames [x1 x2 alpha].

    `mixtures` are those of the first stream alone.
    """

    def __init__(self, first: AcousticModel, second: AcousticModel, first_width: int) -> None:
        super().__init__(first.mixtures, first.silent)
        self.first, self.second, self.first_width = first, second, first_width

    def forward(self, frames: Tensor, states: Tensor | None = None) -> Tensor:
        first, second, weights = frames.tensor_split([self.first_width, -1], dim=1)
        return self.second(second, states).lerp(self.first(first, states), weights)

    def streams(self, frames: Tensor) -> list[tuple[Mixtures, Tensor, Tensor]]:
        first, second, weights = frames.tensor_split([self.first_width, -1], dim=1)
        parts = (self.first, first, weights[:, 0]), (self.second, second, 1 - weights[:, 0])
        return [
            (mixtures, inputs, share * inner)
            for model, seen, share in parts
            for mixtures, inputs, inner in model.streams(seen)
        ]


def join_streams(first: Stream, second: Stream, weight: float | Tensor) -> Stream:
    """`weight`, a number or (T, 1), is that of the first."""
    weights = weight * first[1].new_ones(len(first[1]), 1)
    model = WeightedStreams(first[0], second[0], first[1].shape[1])
    return model, torch.cat([first[1], second[1], weights], dim=1)


def as_one_stream(model: AcousticModel, frames: Tensor) -> tuple[Mixtures, Tensor]:
    """For a toolkit that takes one model: the last stream, blended with those of the same frames.

    Weighing log densities of equal variance is weighing their means.
    """
    *others, (mixtures, seen, weights) = model.streams(frames)
    means, mixture_weights, total = mixtures.gaussians.means, mixtures.weights, weights.mean()
    for other, other_inputs, share in others:
        if torch.equal(other_inputs, seen):
            total = total + share.mean()
            means = means.lerp(other.gaussians.means, share.mean() / total)
            mixture_weights = mixture_weights.lerp(other.weights, share.mean() / total)
    pool = DiagonalGaussians(means, mixtures.gaussians.variances)
    return mixtures.with_parameters(pool, mixture_weights), seen
