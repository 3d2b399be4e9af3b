"""The ascent of `basis_steps`, one speaker at a time, so that G stays in the cache.

Directions and step lengths need only float32. The transform and its pull are kept in float64.
"""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf
from adapt.kernels.solvers.basis_constants import NEWTON_STEPS, ROUNDING

# When A changes by less than this share, Newton's first step is as good as its last.
_SMALL_CHANGE = 0.05


@compiled
def fill_transforms(
    first: int,
    stop: int,
    steps: int,
    counts: np.ndarray,
    pulls: np.ndarray,
    quadratic: np.ndarray,
    basis: np.ndarray,
    priors: np.ndarray,
    sizes: np.ndarray,
    out: np.ndarray,
) -> None:
    size, columns = out.shape[1:]
    direction, bend = np.empty((size, columns), np.float32), np.empty((size, columns), np.float32)
    for s in range(first, stop):
        if sizes[s] <= 0 or not np.isfinite(pulls[s].sum()):
            continue
        own, prior, count, pull = basis[: sizes[s]], priors[: sizes[s]], counts[s], pulls[s]
        systems, inverse = quadratic[s].astype(np.float32), out[s, :, :size].astype(np.float32)
        coefficients, along = np.zeros(len(own)), np.empty(len(own), np.float32)
        volume = _invert(inverse)
        for _ in range(steps):
            gradient = pull.astype(np.float32)
            for i in range(size):
                for j in range(size):
                    gradient[i, j] += count * inverse[j, i]
            _dots(own, gradient.ravel(), along)
            step = (along - prior * coefficients) / (count + ROUNDING + prior)
            _combine(own, step, direction.ravel())
            _bend(systems, direction, bend)
            slope, curvature = -(prior * coefficients * step).sum(), (prior * step**2).sum() + 1e-20
            for i in range(size):
                for j in range(columns):
                    slope += direction[i, j] * pull[i, j]
                    curvature += direction[i, j] * bend[i, j]
            length, inverse, new_volume = _search(
                out[s], direction[:, :size].copy(), inverse, count, slope, curvature
            )
            if not count * (new_volume - volume) + length * (slope - length * curvature / 2) >= 0:
                break
            volume = new_volume
            coefficients += length * step
            for i in range(size):
                for j in range(columns):
                    out[s, i, j] += length * direction[i, j]
                    pull[i, j] -= length * bend[i, j]


@compiled
def _search(
    transform: np.ndarray,
    direction: np.ndarray,
    inverse: np.ndarray,
    count: float,
    slope: float,
    curvature: float,
) -> tuple[float, np.ndarray, float]:
    """The step's length, and A^-1 and log|det A| after it."""
    length = volume = 0.0
    for _ in range(NEWTON_STEPS):
        relative = inverse @ direction
        trace = crossed = squares = 0.0
        for i in range(len(relative)):
            trace += relative[i, i]
            for j in range(len(relative)):
                crossed += relative[i, j] * relative[j, i]
                squares += relative[i, j] * relative[i, j]
        change = count * trace + slope - length * curvature
        change /= max(curvature + count * crossed, curvature / 10)
        length += change
        inverse = np.empty_like(direction)
        for i in range(len(inverse)):
            for j in range(len(inverse)):
                inverse[i, j] = transform[i, j] + length * direction[i, j]
        volume = _invert(inverse)
        if change * change * squares < _SMALL_CHANGE**2:
            break
    return length, inverse, volume


@compiled
def _invert(a: np.ndarray) -> float:
    """In place, by Gauss-Jordan elimination with row pivots. Returns log|det|."""
    size, volume = len(a), 0.0
    pivots, row = np.empty(size, np.int64), np.empty(size, np.float32)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        pivots[k], scale = best, np.float32(1) / a[best, k]
        volume += np.log(np.float64(abs(a[best, k])))
        for j in range(size):
            row[j] = a[best, j] * scale
            a[best, j] = a[k, j]
        row[k] = scale + np.float32(1)  # So that the loop below also replaces column k.
        for i in range(size):
            factor = a[i, k]
            for j in range(size):
                a[i, j] -= factor * row[j]
        for j in range(size):
            a[k, j] = row[j]
        a[k, k] = scale
    for k in range(size - 1, -1, -1):
        if pivots[k] != k:
            for i in range(size):
                a[i, k], a[i, pivots[k]] = a[i, pivots[k]], a[i, k]
    return volume


@compiled_leaf
def _dots(rows: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(rows)):
        total = np.float32(0)
        for m in range(len(vector)):
            total += rows[n, m] * vector[m]
        out[n] = total


@compiled_leaf
def _combine(rows: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for m in range(len(out)):
        out[m] = 0
    for n in range(len(rows)):
        weight = np.float32(weights[n])
        for m in range(len(out)):
            out[m] += weight * rows[n, m]


@compiled_leaf
def _bend(systems: np.ndarray, direction: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(systems)):
        _dots(systems[i], direction[i], out[i])
