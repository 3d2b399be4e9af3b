"""A few of many matrices applied to each frame."""

from typing import Any

import torch
from torch import Tensor

from adapt.kernels.core.dispatch import as_array, check_rows, on_cpu, use_compiled
from adapt.kernels.core.threads import parallel_ranges
from adapt.kernels.core.tiling import Tiling


def sparse_products(matrices: Tensor, vectors: Tensor, chosen: Tensor, weights: Tensor) -> Tensor:
    """out[t] = sum_k weights[t, k] * vectors[t] @ matrices[chosen[t, k]].

    (R, M, D), (T, M), (T, K) and (T, K) give (T, D).
    """
    if on_cpu(matrices, dtype=torch.float32) and use_compiled(
        vectors, weights, dtype=torch.float32
    ):
        check_rows(chosen, len(matrices))
        return _Compiled.apply(matrices, vectors, chosen, weights)
    return reference_sparse_products(matrices, vectors, chosen, weights)


def reference_sparse_products(
    matrices: Tensor, vectors: Tensor, chosen: Tensor, weights: Tensor
) -> Tensor:
    tiling = Tiling.of(chosen.flatten(), len(matrices))
    tiles = tiling.tile((weights[..., None] * vectors[:, None]).flatten(0, 1))
    return tiling.untile(tiles @ matrices[tiling.groups]).unflatten(0, chosen.shape).sum(1)


class _Compiled(torch.autograd.Function):
    """With a gradient for the matrices alone."""

    @staticmethod
    def forward(ctx: Any, matrices: Tensor, *frames: Tensor) -> Tensor:
        from adapt.kernels.statistics.sparse_products_cpu import add_products

        out = matrices.new_zeros(len(frames[0]), matrices.shape[2])
        arrays = [as_array(x) for x in (*frames, out, matrices)]
        parallel_ranges(lambda a, b: add_products(a, b, *arrays), len(out))
        ctx.save_for_backward(*frames)
        ctx.shape = matrices.shape
        return out

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        from adapt.kernels.statistics.sparse_products_cpu import add_outer_products

        out = gradient.new_zeros(ctx.shape)
        arrays = [as_array(x) for x in (*ctx.saved_tensors, gradient, out)]
        parallel_ranges(lambda a, b: add_outer_products(a, b, *arrays), len(out))
        return out, None, None, None
