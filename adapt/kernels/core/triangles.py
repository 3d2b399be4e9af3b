"""Symmetric matrices as their lower triangles, row after row, which halves the work on them."""

import math

import torch
from torch import Tensor


def to_triangle(matrices: Tensor) -> Tensor:
    """(..., M, M) to (..., M (M + 1) / 2)."""
    size = matrices.shape[-1]
    rows, columns = torch.tril_indices(size, size, device=matrices.device)
    return _columns(matrices.flatten(-2), rows * size + columns)


def from_triangle(triangles: Tensor) -> Tensor:
    size = math.isqrt(2 * triangles.shape[-1])
    index = torch.arange(size, device=triangles.device)
    rows, columns = index[:, None].maximum(index), index[:, None].minimum(index)
    places = rows * (rows + 1) // 2 + columns
    return _columns(triangles, places.flatten()).unflatten(-1, (size, size))


def _columns(values: Tensor, places: Tensor) -> Tensor:
    return values.gather(-1, places.expand(*values.shape[:-1], -1))
