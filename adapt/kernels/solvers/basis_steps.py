"""Gradient ascent with a line search on the objective of `row_updates`, in a basis.

Povey and Yao, "A basis method for robust estimation of constrained MLLR", 2011.
"""

import torch
from torch import Tensor, nn

from adapt.kernels.core.dispatch import as_array, use_compiled
from adapt.kernels.core.threads import parallel_ranges
from adapt.kernels.solvers.basis_constants import NEWTON_STEPS, ROUNDING
from adapt.kernels.statistics.sums import row_products


def ascend(
    counts: Tensor,
    linear: Tensor,
    quadratic: Tensor,
    start: Tensor,
    basis: Tensor,
    prior: Tensor,
    sizes: Tensor,
    steps: int,
) -> Tensor:
    """W (S, D, M): `start` plus a sum of each speaker's first `sizes` (S,) of `basis` (N, D, M).

    The coefficients have normal priors of the precisions `prior` (N,).
    """
    inputs = counts, linear, quadratic, start, basis, prior, sizes
    if not use_compiled(*inputs) or basis.dtype != torch.float32:
        return reference_ascend(*inputs, steps)
    from adapt.kernels.solvers.basis_steps_cpu import fill_transforms

    if basis.shape[1:] != linear.shape[1:]:
        raise IndexError(f"the basis is of transforms {tuple(basis.shape[1:])}")
    out = start.clone(memory_format=torch.contiguous_format)
    pull = linear - row_products(quadratic, out)
    arrays = [as_array(x) for x in (counts, pull, quadratic, basis.flatten(1), prior, sizes, out)]
    parallel_ranges(lambda first, stop: fill_transforms(first, stop, steps, *arrays), len(out))
    return out


def reference_ascend(
    counts: Tensor,
    linear: Tensor,
    quadratic: Tensor,
    start: Tensor,
    basis: Tensor,
    prior: Tensor,
    sizes: Tensor,
    steps: int,
) -> Tensor:
    transforms, basis = start, basis.double().flatten(1)
    used = torch.arange(len(basis), device=basis.device) < sizes[:, None]
    coefficients, pull = basis.new_zeros(used.shape), linear - row_products(quadratic, start)
    for _ in range(steps):
        inverse = torch.linalg.inv_ex(transforms[..., :-1]).inverse
        gradient = pull + counts[:, None, None] * nn.functional.pad(inverse.mT, (0, 1))
        step = (gradient.flatten(1) @ basis.T - prior * coefficients) * used
        step = step / (counts[:, None] + ROUNDING + prior)
        direction = (step @ basis).view_as(transforms)
        bend = row_products(quadratic, direction)
        slope = (direction * pull).sum((1, 2)) - (prior * coefficients * step).sum(1)
        curvature = (direction * bend).sum((1, 2)) + (prior * step.square()).sum(1) + 1e-20
        length = _step_length(counts, inverse @ direction[..., :-1], slope, curvature)[:, None]
        coefficients = coefficients + length * step
        transforms = transforms + length[..., None] * direction
        pull = pull - length[..., None] * bend
    return transforms


def _step_length(counts: Tensor, relative: Tensor, slope: Tensor, curvature: Tensor) -> Tensor:
    """(S,): Newton's method on count * log|det(I + k relative)| + k slope - k^2 curvature / 2."""
    eye = torch.eye(relative.shape[1], device=relative.device)

    def rise(length: Tensor) -> Tensor:
        volume = torch.linalg.slogdet(eye + length[:, None, None] * relative).logabsdet
        return counts * volume + length * slope - length.square() * curvature / 2

    length = torch.zeros_like(slope)
    for _ in range(NEWTON_STEPS):
        n = torch.linalg.solve_ex(eye + length[:, None, None] * relative, relative).result
        first = counts * n.diagonal(0, 1, 2).sum(1) + slope - length * curvature
        second = (curvature + counts * (n * n.mT).sum((1, 2))).maximum(curvature / 10)
        length = length + first / second
    return length.where(rise(length) >= 0, 0)
