"""Log-likelihoods of chosen pairs of a frame and a state, as a lattice needs them."""

from typing import Any

import torch
from torch import Tensor

from adapt.kernels.core.dispatch import as_array, check_rows, on_cpu
from adapt.kernels.core.packing import PackedMixtures, moments
from adapt.kernels.core.threads import parallel_ranges

_CHUNK_ELEMENTS = 1 << 25


def pair_scores(model: PackedMixtures, frames: Tensor, rows: Tensor, states: Tensor) -> Tensor:
    """log p(frames[rows[p]] | states[p]), (P,), of frames (T, D)."""
    if not on_cpu(frames, model.projection, model.log_weights, dtype=torch.float32):
        return reference_pair_scores(model, frames, rows, states)
    check_rows(rows, len(frames))
    check_rows(states, len(model.offsets) - 1)
    pattern = model.offsets, model.members, rows.int(), states.int()
    return _Compiled.apply(moments(frames), model.projection, model.log_weights, *pattern)


def reference_pair_scores(
    model: PackedMixtures, frames: Tensor, rows: Tensor, states: Tensor
) -> Tensor:
    chunk, scores = max(1, _CHUNK_ELEMENTS // (model.widest * model.projection.shape[1])), []
    for own_rows, own_states in zip(rows.split(chunk), states.split(chunk), strict=True):
        components, log_weights = model.padded(own_states)
        projection = model.projection[model.members[components]]
        expanded = moments(frames[own_rows])
        scores.append(((projection * expanded[:, None]).sum(2) + log_weights).logsumexp(1))
    return torch.cat(scores)


class _Compiled(torch.autograd.Function):
    """The backward pass scores again, since keeping every component's posterior costs more."""

    @staticmethod
    def forward(ctx: Any, *inputs: Tensor) -> Tensor:
        from adapt.kernels.mixtures.pair_scoring_cpu import fill_scores

        scores, arrays = torch.empty(len(inputs[-1])), [as_array(x) for x in inputs]
        parallel_ranges(lambda a, b: fill_scores(a, b, *arrays, scores.numpy()), len(scores))
        ctx.save_for_backward(*inputs, scores)
        return scores

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        from adapt.kernels.mixtures.pair_scoring_cpu import add_gradients

        inputs, parts = ctx.saved_tensors, {}
        arrays = [as_array(x) for x in (*inputs, gradient)]

        def part(start: int, stop: int) -> None:
            parts[start] = [torch.zeros(x.shape) for x in inputs[:3]]
            add_gradients(start, stop, *arrays, *(x.numpy() for x in parts[start]))

        parallel_ranges(part, len(gradient))
        by_input = zip(*(parts[start] for start in sorted(parts)), strict=True)
        return *(sum(gradients[1:], gradients[0]) for gradients in by_input), None, None, None, None
