"""A network's frames, made fit for Gaussian mixtures."""

from collections.abc import Sequence

import torch
from torch import Tensor

from adapt.learnt import Learnt
from adapt.methods.core.speech import sample_frames

_SIZE = 24
_SAMPLE_FRAMES = 50_000


class Components(Learnt):
    """The frames' first principal components, with unit variance. For log mel they are cepstra."""

    mean: Tensor  # (D,)
    projection: Tensor  # (D, components)

    def __init__(self) -> None:
        super().__init__()
        self._reserve("mean", "projection")

    def fit(self, frames: Sequence[Tensor]) -> None:
        sample = sample_frames(
            [utterance[is_heard(utterance)] for utterance in frames], _SAMPLE_FRAMES
        ).double()
        variances, directions = torch.linalg.eigh(sample.T.cov())
        kept = min(_SIZE, int((variances > 1e-6 * variances[-1]).sum()))
        self.mean = sample.mean(0).float()
        self.projection = (directions[:, -kept:] / variances[-kept:].sqrt()).float()

    def forward(self, frames: Tensor) -> Tensor:
        return (frames.to(self.mean) - self.mean) @ self.projection


def is_heard(frames: Tensor) -> Tensor:
    """(...), of frames (..., D). In Whisper's padding all bins are equal."""
    return frames.amax(-1) > frames.amin(-1)
