"""An enrolment that gradients pass through, to the terms and to the map of the iVector."""

from collections.abc import Sequence
from dataclasses import replace
from random import Random
from typing import Any

import torch
from torch import Tensor

from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.speakers.accumulation import gradients_at
from adapt.neural.speakers.estimation import GradientStatistics
from adapt.neural.speakers.space import SpeakerSpace
from adapt.records import total

_NUDGE = 0.1  # the length of a change of the coefficients that is still all but linear


def differentiable_estimate(space: SpeakerSpace, network: Network, clips: Sequence[Clip]) -> Tensor:
    """One speaker's coefficients (1, J), as `accumulate` and the space would estimate them."""
    statistics = space.nothing(1)
    if (heard := space.hear([network.frames(clip.samples) for clip in clips])) is not None:
        statistics = replace(statistics, sounds=total(heard[row] for row in range(len(clips))))
    if space.prior_weight is None:
        return space(statistics)
    origins = space(statistics).detach().expand(len(clips), -1)
    gradients, tokens = _Gradients.apply(space, network, clips, origins, *space.terms.parameters())
    rows = GradientStatistics.of(gradients, tokens, origins, space.curvature)
    return space(replace(statistics, words=rows.map(lambda values: values.sum(0, keepdim=True))))


class _Gradients(torch.autograd.Function):
    """Each clip's gradient g in the coefficients c, as a function of the terms' tensors P.

    Neither attention nor the CTC loss has a second derivative in PyTorch. But v' g is the slope of
    the loss along v, so its gradient in P is a difference of two first derivatives, at c +- e v.
    """

    @staticmethod
    def forward(
        context: Any,
        space: SpeakerSpace,
        network: Network,
        clips: Sequence[Clip],
        origins: Tensor,
        *tensors: Tensor,
    ) -> tuple[Tensor, Tensor]:
        context.inputs = space, network, [[clip] for clip in clips], origins, tensors
        gradients, tokens = gradients_at(origins, *context.inputs[:3])
        context.mark_non_differentiable(tokens)
        return gradients, tokens

    @staticmethod
    def backward(context: Any, along: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        space, network, windows, origins, tensors = context.inputs
        size = _NUDGE / along.norm(dim=1).max().clamp(min=1e-30)

        def slopes(sign: int) -> tuple[Tensor, ...]:
            nudged = Speaker(space=space, coefficients=origins + sign * size * along)
            with torch.enable_grad():
                loss = network.costs(windows, UNCHANGED, Random(0), nudged).nats.sum()
            return torch.autograd.grad(loss, tensors)

        pairs = zip(slopes(1), slopes(-1), strict=True)
        return None, None, None, None, *((ahead - behind) / (2 * size) for ahead, behind in pairs)
