"""Many systems (A + ridge I) x = b, each A positive semi-definite and given as its triangle.

They are solved in float64.
"""

import torch
from torch import Tensor

from adapt.kernels.core.dispatch import as_array, use_compiled
from adapt.kernels.core.threads import parallel_ranges
from adapt.kernels.core.triangles import from_triangle, to_triangle


def solve(triangles: Tensor, ridge: float, right: Tensor) -> Tensor:
    """The x (N, K, M) of triangles (N, M (M + 1) / 2), for K vectors b each, (N, K, M)."""
    if not use_compiled(triangles, right, dtype=torch.float32):
        return torch.cholesky_solve(right.double().mT, _factors(triangles, ridge)).mT
    return _compiled(triangles, ridge, right, moments=False)[0]


def gaussian_moments(triangles: Tensor, ridge: float, right: Tensor) -> tuple[Tensor, Tensor]:
    """E[x] (N, M), and E[x x^T] like `triangles`, of the Gaussians with those precisions."""
    if use_compiled(triangles, right, dtype=torch.float32):
        means, moments = _compiled(triangles, ridge, right[:, None], moments=True)
        return means[:, 0], moments
    factors = _factors(triangles, ridge)
    means = torch.cholesky_solve(right.double()[..., None], factors)
    moments = torch.cholesky_inverse(factors).baddbmm(means, means.mT)
    return means[..., 0], to_triangle(moments).to(triangles)


def _factors(triangles: Tensor, ridge: float) -> Tensor:
    matrices = from_triangle(triangles.double())
    matrices.diagonal(0, 1, 2).add_(ridge)
    return torch.linalg.cholesky_ex(matrices).L


def _compiled(
    triangles: Tensor, ridge: float, right: Tensor, *, moments: bool
) -> tuple[Tensor, Tensor]:
    from adapt.kernels.core.lanes_cpu import DOUBLES
    from adapt.kernels.solvers.positive_systems_cpu import fill_solutions

    count, _, size = right.shape
    if triangles.shape != (count, size * (size + 1) // 2):
        raise IndexError("each system needs a triangle of the size of its vectors")
    solutions = torch.empty(right.shape, dtype=torch.float64)
    squares = triangles.new_empty(count if moments else 0, triangles.shape[1])
    arguments = as_array(triangles), float(ridge), *map(as_array, (right, solutions, squares))
    groups = -(-count // DOUBLES)
    parallel_ranges(lambda start, stop: fill_solutions(start, stop, *arguments), groups)
    return solutions, squares
