"""The gradient of CMLLR's optimum, without going back through the updates that found it.

At the optimum of `adapt.kernels.solvers.row_updates`, w_i = G_i^-1 (count c_i + k_i), where c_i is
row i of C = A^-T, padded with zeros. By the implicit function theorem, a gradient U of W gives the
gradient Z of k that solves G_i z_i + count (C Z^T C)_i = u_i.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from adapt.kernels.core.dispatch import on_cpu
from adapt.kernels.statistics.sums import row_products

_STEPS, _TOLERANCE = 150, 1e-16  # the second of the squared residual, against the first one


class Optimum(torch.autograd.Function):
    """`maximise(inverses, linear, counts)` gives W, (S, D, M). It is taken to have converged."""

    @staticmethod
    def forward(ctx: Any, maximise: Callable[..., Tensor], *inputs: Tensor) -> Tensor:
        ctx.save_for_backward(transforms := maximise(*inputs), *inputs)
        return transforms

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        transforms, inverses, linear, counts = ctx.saved_tensors
        size, scale = transforms.shape[1], counts[:, None, None]
        square = torch.linalg.inv_ex(transforms[..., :size]).inverse.mT
        cofactors = torch.nn.functional.pad(square, (0, transforms.shape[2] - size))

        def volume_part(direction: Tensor) -> Tensor:
            return scale * square @ direction[..., :size].mT @ cofactors

        # The entries that a block or diagonal form fixes are zero, and must stay out of the system.
        of_linear, weighted = _solve(inverses, volume_part, gradient * (transforms != 0))
        of_inverses = weighted[..., None] * (scale * cofactors + linear)[:, :, None]
        return None, of_inverses, of_linear, (of_linear * cofactors).sum((1, 2))


def _solve(
    inverses: Tensor, volume_part: Callable[[Tensor], Tensor], residual: Tensor
) -> tuple[Tensor, Tensor]:
    """Z and each G_i z_i, by conjugate gradients with G^-1 as the preconditioner.

    G itself is never needed, since each direction is G^-1 times a known `source`.
    """

    def dot(first: Tensor, second: Tensor) -> Tensor:
        return (first * second).sum((1, 2), keepdim=True)

    source, direction = residual, row_products(inverses, residual)
    weighted = torch.zeros_like(residual)
    size = dot(residual, direction)
    enough, going = _TOLERANCE * size, size > 0
    for _ in range(_STEPS):
        pushed = source + volume_part(direction)
        curvature = dot(direction, pushed)
        # Short of the optimum a direction may curve the wrong way. Such a speaker stops there.
        going = going & (size > enough) & (curvature > 0)
        if on_cpu(going) and not going.any():
            break
        step = (size / curvature).where(going, 0)
        weighted, residual = weighted + step * source, residual - step * pushed
        preconditioned = row_products(inverses, residual)
        previous, size = size, dot(residual, preconditioned)
        carried = (size / previous).where(going, 0)
        source, direction = residual + carried * source, preconditioned + carried * direction
    return row_products(inverses, weighted), weighted
