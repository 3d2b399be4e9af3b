"""Cholesky's method on packed triangles, with a matrix in each lane.

LAPACK takes small matrices one at a time, and is several times slower on them.
"""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_inline, compiled_leaf
from adapt.kernels.core.lanes_cpu import DOUBLES, aligned, load, store


@compiled
def fill_solutions(
    start: int,
    stop: int,
    triangles: np.ndarray,
    ridge: float,
    right: np.ndarray,
    solutions: np.ndarray,
    moments: np.ndarray,
) -> None:
    """Of the groups of `DOUBLES` systems from `start` to `stop`. `moments` may be empty."""
    size = right.shape[2]
    matrix = aligned(triangles.shape[1], DOUBLES, np.float64)
    vector = aligned(size, DOUBLES, np.float64)
    for first in range(start * DOUBLES, stop * DOUBLES, DOUBLES):
        systems = slice(first, first + DOUBLES)
        _into_lanes(triangles[systems], matrix)
        _factorise(matrix, size, ridge)
        for k in range(right.shape[1]):
            _into_lanes(right[systems, k], vector)
            _substitute(matrix, vector)
            _out_of_lanes(vector, solutions[systems, k])
        if len(moments):
            _invert_factor(matrix, size)
            _square(matrix, vector)
            _out_of_lanes(matrix, moments[systems])


@compiled_leaf
def _into_lanes(rows: np.ndarray, lanes: np.ndarray) -> None:
    """Spare lanes repeat the last row."""
    for place in range(len(lanes)):
        for lane in range(DOUBLES):
            lanes[place, lane] = rows[min(lane, len(rows) - 1), place]


@compiled_leaf
def _out_of_lanes(lanes: np.ndarray, rows: np.ndarray) -> None:
    for place in range(len(lanes)):
        for lane in range(len(rows)):
            rows[lane, place] = lanes[place, lane]


@compiled_inline
def _at(row: int, column: int) -> int:
    return ((row * (row + 1) >> 1) + column) * DOUBLES


@compiled_leaf
def _factorise(matrix: np.ndarray, size: int, ridge: float) -> None:
    """A + ridge I = L L^T. The diagonal keeps 1 / L_ii."""
    for i in range(size):
        for j in range(i + 1):
            rest = load(matrix, _at(i, j))
            for k in range(j):
                rest = rest - load(matrix, _at(i, k)) * load(matrix, _at(j, k))
            store(matrix, _at(i, j), rest * load(matrix, _at(j, j)) if j < i else rest)
        pivots = matrix[_at(i, i) // DOUBLES]
        for lane in range(DOUBLES):
            pivots[lane] = 1 / np.sqrt(pivots[lane] + ridge)


@compiled_leaf
def _substitute(factor: np.ndarray, vector: np.ndarray) -> None:
    """b to (L L^T)^-1 b."""
    for i in range(len(vector)):
        rest = load(vector, i * DOUBLES)
        for k in range(i):
            rest = rest - load(factor, _at(i, k)) * load(vector, k * DOUBLES)
        store(vector, i * DOUBLES, rest * load(factor, _at(i, i)))
    for i in range(len(vector) - 1, -1, -1):
        found = load(vector, i * DOUBLES) * load(factor, _at(i, i))
        store(vector, i * DOUBLES, found)
        for k in range(i):
            store(vector, k * DOUBLES, load(vector, k * DOUBLES) - load(factor, _at(i, k)) * found)


@compiled_leaf
def _invert_factor(factor: np.ndarray, size: int) -> None:
    """L to L^-1, a row at a time, from the rows above."""
    for i in range(size):
        scale = load(factor, _at(i, i)) * -1
        for k in range(i):
            weight = load(factor, _at(i, k)) * scale
            for j in range(k):
                store(factor, _at(i, j), load(factor, _at(i, j)) + load(factor, _at(k, j)) * weight)
            store(factor, _at(i, k), load(factor, _at(k, k)) * weight)


@compiled_leaf
def _square(inverse: np.ndarray, vector: np.ndarray) -> None:
    """L^-1 to L^-T L^-1 + x x^T, a row at a time, from the rows below."""
    for i in range(len(vector)):
        pivot, value = load(inverse, _at(i, i)), load(vector, i * DOUBLES)
        for j in range(i + 1):
            outer = load(vector, j * DOUBLES) * value
            store(inverse, _at(i, j), load(inverse, _at(i, j)) * pivot + outer)
        for k in range(i + 1, len(vector)):
            weight = load(inverse, _at(k, i))
            for j in range(i + 1):
                total = load(inverse, _at(i, j)) + load(inverse, _at(k, j)) * weight
                store(inverse, _at(i, j), total)
