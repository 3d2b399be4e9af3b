"""State log-likelihoods: a matrix product, then a log-sum-exp over each state's components."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from adapt.kernels.core.dispatch import check_rows, use_compiled, use_triton, with_triton
from adapt.kernels.core.packing import PackedMixtures, moments
from adapt.kernels.core.precision import full_product
from adapt.kernels.core.tiling import Tiling

_CHUNK_ELEMENTS = 1 << 25


@dataclass(frozen=True)
class PackedScorer:
    """`state_scores` of one model. Alignment may score it in its own way."""

    model: PackedMixtures

    def __call__(self, frames: Tensor, states: Tensor) -> Tensor:
        return state_scores(self.model, frames, states)


def state_scores(model: PackedMixtures, frames: Tensor, states: Tensor | None = None) -> Tensor:
    """log p(frame | state), (T, N), of frames (T, D) in all states or the N named ones."""
    if states is None:
        states = torch.arange(len(model.offsets) - 1, device=frames.device)
    if use_compiled(frames, model.projection, model.log_weights, dtype=torch.float32):
        from adapt.kernels.mixtures import scoring_cpu

        check_rows(states, len(model.offsets) - 1)
        return scoring_cpu.state_scores(model, frames, states)
    if len(states) and use_triton(frames, model.projection, model.log_weights, dtype=torch.float32):
        return fused_state_scores(model, frames, states)
    return reference_state_scores(model, frames, states)


@torch.no_grad()
def speakers_scores(model: PackedMixtures, count: int, frames: Tensor, speakers: Tensor) -> Tensor:
    """(T, N), where `model` is `count` models of N states in a row, and `speakers` (T,) choose."""
    tiling = Tiling.of(speakers, count)
    arguments = model, count, tiling.tile(moments(frames)), tiling.groups
    if use_triton(frames, model.projection, model.log_weights, dtype=torch.float32):
        return tiling.untile(with_triton("mixtures.scoring.tile_scores", _tile_scores, *arguments))
    return tiling.untile(_tile_scores(*arguments))


def _tile_scores(model: PackedMixtures, count: int, tiles: Tensor, owners: Tensor) -> Tensor:
    """(tiles, frames, N), of moments (tiles, frames, 2 D + 1)."""
    states = torch.arange(len(model.offsets) - 1, device=tiles.device).view(count, -1)
    components, log_weights = model.padded(states.flatten())
    gaussians = model.members[components[: states.shape[1]]]
    projections, log_weights = (
        x.unflatten(0, (count, -1)) for x in (model.projection, log_weights)
    )
    size = max(
        1, _CHUNK_ELEMENTS // (tiles.shape[1] * max(gaussians.numel(), projections.shape[1]))
    )
    parts = []
    for part, tile_owners in zip(tiles.split(size), owners.split(size), strict=True):
        densities = full_product(part, projections[tile_owners].mT)
        parts.append((densities[:, :, gaussians] + log_weights[tile_owners, None]).logsumexp(3))
    return torch.cat(parts)


def fused_state_scores(model: PackedMixtures, frames: Tensor, states: Tensor) -> Tensor:
    return _Fused.apply(moments(frames), model.projection, model.log_weights, model, states)


def reference_state_scores(model: PackedMixtures, frames: Tensor, states: Tensor) -> Tensor:
    return _scores(model, moments(frames), states)


def _scores(model: PackedMixtures, moments: Tensor, states: Tensor) -> Tensor:
    components, log_weights = model.padded(states)
    gaussians = model.members[components]
    chunk = max(1, _CHUNK_ELEMENTS // max(gaussians.numel(), len(model.projection)))
    densities = (full_product(part, model.projection.T) for part in moments.split(chunk))
    return torch.cat([(part[:, gaussians] + log_weights).logsumexp(dim=-1) for part in densities])


@torch.enable_grad()
def _gradients(
    model: PackedMixtures, moments: Tensor, states: Tensor, scores: Tensor, gradient: Tensor
) -> tuple[Tensor, ...]:
    inputs = [x.detach().requires_grad_() for x in (moments, model.projection, model.log_weights)]
    tracked = model._replace(projection=inputs[1], log_weights=inputs[2])
    return torch.autograd.grad(_scores(tracked, inputs[0], states), inputs, gradient)


class _Fused(torch.autograd.Function):
    """The backward pass scores again, so that no component's score is kept."""

    @staticmethod
    def forward(ctx: Any, moments: Tensor, *rest: Any) -> Tensor:
        *_, ctx.model, states = rest
        scores = with_triton("mixtures.scoring.scores", _scores, ctx.model, moments, states)
        ctx.save_for_backward(moments, states, scores)
        return scores

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        arguments = ctx.model, *ctx.saved_tensors, gradient
        return *with_triton("mixtures.scoring.gradients", _gradients, *arguments), None, None
