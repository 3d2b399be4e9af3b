"""Region-dependent linear transforms (RDLT) of an iVector.

Equations 3 and 4 of Karafiát et al., "iVector-based discriminative adaptation for automatic speech
recognition", 2011.
"""

from collections.abc import Iterator, Sequence
from typing import Self

import torch
from einops import einsum
from torch import Tensor, nn

from adapt.errors import require_positive
from adapt.gmm import BackgroundModel
from adapt.learnt import unfitted
from adapt.methods.core.speech import sample_frames
from adapt.neural.core.changes import Changes
from adapt.neural.core.sites import Sites
from adapt.neural.core.speaker import Hook
from adapt.neural.speakers.components import Components, is_heard
from adapt.neural.speakers.term import Term, random_parameter

_FRAMES_A_REGION = 500
# The frame's part is the same for all speakers, so it must learn as slowly as the weights do.
_FRAME_SCALE = 0.05


class Rdlt(Term):
    """The first layer's output at frame t gets sum_r gamma_r(t) A_r i.

    gamma are the posteriors of a mixture of `regions` Gaussians, and i is the coefficients. It
    folds only with one region.
    """

    name, own_features = "rdlt", False
    regions: Tensor  # (2 C + 1, R): log gamma, up to a constant, is [o, o^2, 1] times this

    def __init__(self, size: int, regions: int) -> None:
        super().__init__(size)
        require_positive(regions=regions)
        self.region_count, self.components = regions, Components()
        self._reserve("regions")
        self.transforms = unfitted()  # A, (R, J or J + C, width)

    @classmethod
    def to_load(cls, size: int) -> Self:
        return cls(size, regions=1)

    def start(self, sites: Sites, frames: Sequence[Tensor], generator: torch.Generator) -> None:
        self.components.fit(frames)
        self.components.projection *= _FRAME_SCALE if self.own_features else 1
        heard = [self.components(utterance[is_heard(utterance)]) for utterance in frames]
        sample = sample_frames(heard, _FRAMES_A_REGION * self.region_count)
        mixture = BackgroundModel.fit(sample, self.region_count)
        means, variances = mixture.gaussians.means, mixture.gaussians.full().covariances
        precisions = 1 / variances.diagonal(dim1=1, dim2=2)
        constants = mixture.weights.log() + (precisions.log() - means**2 * precisions).sum(1) / 2
        self.regions = torch.cat([means * precisions, -precisions / 2, constants[:, None]], 1).T
        transforms = random_parameter(generator, self.region_count, self.size, sites.width)
        of_frame_start = torch.zeros(
            self.region_count, self.own_features * sample.shape[1], sites.width
        )
        self.transforms = nn.Parameter(torch.cat([transforms, of_frame_start], dim=1))

    def hooks(self, sites: Sites, coefficients: Tensor) -> Iterator[Hook]:
        def add(_: object, inputs: tuple[Tensor, ...], output: Tensor) -> Tensor:
            shifts = self._shifts(inputs[0].mT if sites.spectral else inputs[0], coefficients)
            return output + (shifts.mT if sites.spectral else shifts).to(output)

        yield Hook(sites.first, add)

    def folded(self, model: nn.Module, sites: Sites, coefficients: Tensor) -> Changes | None:
        if self.transforms.shape[:2] != (1, self.size):
            return None
        name, shift = f"{sites.first}.bias", self.scale * coefficients @ self.transforms[0]
        return Changes(replaced={name: model.get_parameter(name) + shift})

    def _shifts(self, frames: Tensor, coefficients: Tensor) -> Tensor:
        """(B, T, width), for frames (B, T, D)."""
        with torch.autocast(self.regions.device.type, enabled=False):
            projected = self.components(frames.detach())
            scores = (
                torch.cat([projected, projected.square()], dim=2) @ self.regions[:-1]
                + self.regions[-1]
            )
        posteriors = scores.softmax(2)
        of_speaker, of_frame = (self.scale * self.transforms).tensor_split([self.size], dim=1)
        shifts = posteriors @ einsum(coefficients, of_speaker, "b j, r j w -> b r w")
        if not of_frame.numel():
            return shifts
        by_region = (posteriors[..., None] * projected[:, :, None]).flatten(2)
        adapted = (coefficients != 0).any(1)[:, None, None]
        return shifts + adapted * (by_region @ of_frame.flatten(0, 1))


class JointRdlt(Rdlt):
    """The shift is sum_r gamma_r(t) A_r [i; o_t], with o_t the frame's principal components.

    Where i is zero, nothing is added. It never folds.
    """

    name, own_features = "joint_rdlt", True
