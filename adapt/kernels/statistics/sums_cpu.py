"""Sparse sums. Each thread owns its rows of the result, so no sum depends on the thread count."""

import numpy as np
from torch import Tensor

from adapt.kernels.core.compiler_cpu import compiled_leaf
from adapt.kernels.core.dispatch import as_array
from adapt.kernels.core.threads import parallel_map
from adapt.kernels.core.triangles import from_triangle

_TILE_FRAMES = 128
_JOB_FRAMES = 4096


@compiled_leaf
def add_scattered(
    start: int,
    stop: int,
    values: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    for t in range(len(rows)):
        for k in range(rows.shape[1]):
            row, weight = rows[t, k], np.float64(weights[t, k])
            if weight != 0 and start <= row < stop:
                for m in range(values.shape[1]):
                    out[row, m] += weight * values[t, m]


@compiled_leaf
def add_moments(
    start: int,
    stop: int,
    frames: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
) -> None:
    size = frames.shape[1]
    for t in range(len(rows)):
        for k in range(rows.shape[1]):
            row, weight = rows[t, k], np.float64(weights[t, k])
            if weight != 0 and start <= row < stop:
                sums, squares, frame = out[row], out[row, size:], frames[t]
                for m in range(size):
                    sums[m] += weight * frame[m]
                for m in range(size):
                    squares[m] += weight * frame[m] * frame[m]
                squares[size] += weight


@compiled_leaf
def add_gathered(
    start: int, stop: int, table: np.ndarray, rows: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> None:
    for t in range(start, stop):
        for k in range(rows.shape[1]):
            row, weight = rows[t, k], np.float64(weights[t, k])
            if weight != 0:
                for m in range(table.shape[1]):
                    out[t, m] += weight * table[row, m]


@compiled_leaf
def fill_products(matrices: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        for i in range(out.shape[1]):
            total = 0.0
            for j in range(out.shape[1]):
                total += matrices[n, i, j] * vectors[n, j]
            out[n, i] = total


def group_jobs(groups: Tensor, size: int) -> list[tuple[int, Tensor]]:
    """Each a group, and the indices of from 1 to `size` of its frames."""
    order = groups.argsort(stable=True).split(groups.bincount(minlength=1).tolist())
    return [
        (n, part) for n, indices in enumerate(order) if len(indices) for part in indices.split(size)
    ]


def outer_sum(vectors: Tensor, weights: Tensor, groups: Tensor, group_count: int) -> Tensor:
    """Weights times the lower triangles of the outer products, as one matrix product per tile."""
    size, kinds = vectors.shape[1], weights.shape[1]
    width = size * (size + 1) // 2
    vector_array, weights = as_array(vectors), weights.detach()
    jobs = group_jobs(groups, _JOB_FRAMES)

    def total(job: tuple[int, Tensor]) -> Tensor:
        triangles = weights.new_empty(_TILE_FRAMES, width)
        result = weights.new_zeros(kinds, width)
        for tile in job[1].split(_TILE_FRAMES):
            _fill_triangles(vector_array, tile.numpy(), triangles.numpy())
            result.addmm_(weights[tile].T, triangles[: len(tile)])
        return result

    packed = weights.new_zeros(group_count, kinds, width)
    for (group, _), part in zip(jobs, parallel_map(total, jobs), strict=True):
        packed[group] += part
    return from_triangle(packed)


@compiled_leaf
def _fill_triangles(vectors: np.ndarray, frames: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(frames)):
        vector = vectors[frames[n]]
        for i in range(len(vector)):
            row, value = out[n, i * (i + 1) // 2 :], vector[i]
            for j in range(i + 1):
                row[j] = value * vector[j]
