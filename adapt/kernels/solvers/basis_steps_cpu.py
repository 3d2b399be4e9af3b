"""The ascent of `basis_steps`, one speaker at a time, so that G stays in the cache.

Directions and step lengths need only float32. The transform and its pull are kept in float64.
Rows are padded with zeros to whole lanes.
"""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf
from adapt.kernels.core.lanes_cpu import SINGLES, aligned, load, store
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
    width = -(-columns // SINGLES) * SINGLES
    systems, bend = aligned(size * columns, width, np.float32), aligned(size, width, np.float32)
    inverse, relative = aligned(size + 1, width, np.float32), aligned(size, width, np.float32)
    direction, pivots = aligned(size, width, np.float32), np.empty(size, np.int64)
    gradient, flat = np.empty(size * columns, np.float32), np.empty(size * columns, np.float32)
    for s in range(first, stop):
        if sizes[s] <= 0 or not np.isfinite(pulls[s].sum()):
            continue
        directions, prior, count, pull = basis[: sizes[s]], priors[: sizes[s]], counts[s], pulls[s]
        coefficients, step = np.zeros(len(directions)), np.empty(len(directions))
        _copy(quadratic[s].reshape(-1, columns), systems)
        volume = _invert_moved(out[s], direction, 0.0, inverse, pivots)
        for _ in range(steps):
            for i in range(size):
                for j in range(size):
                    gradient[i * columns + j] = pull[i, j] + count * inverse[j, i]
                gradient[i * columns + size] = pull[i, size]
            _step(directions, gradient, coefficients, prior, count, step, flat)
            _copy(flat.reshape(size, columns), direction)
            _products(direction, systems, columns, columns, bend)
            slope, curvature = 0.0, 1e-20
            for n in range(len(directions)):
                slope -= prior[n] * coefficients[n] * step[n]
                curvature += prior[n] * step[n] * step[n]
            for i in range(size):
                for j in range(columns):
                    slope += direction[i, j] * pull[i, j]
                    curvature += direction[i, j] * bend[i, j]
            length, new_volume = _search(
                out[s], direction, inverse, relative, pivots, count, slope, curvature
            )
            if not count * (new_volume - volume) + length * (slope - length * curvature / 2) >= 0:
                break
            volume = new_volume
            for n in range(len(directions)):
                coefficients[n] += length * step[n]
            for i in range(size):
                for j in range(columns):
                    out[s, i, j] += length * direction[i, j]
                    pull[i, j] -= length * bend[i, j]


@compiled_leaf
def _step(
    basis: np.ndarray,
    gradient: np.ndarray,
    coefficients: np.ndarray,
    prior: np.ndarray,
    count: float,
    step: np.ndarray,
    direction: np.ndarray,
) -> None:
    """Each coefficient's `step` and their `direction`, in one reading of the basis."""
    for m in range(len(direction)):
        direction[m] = 0
    for n in range(len(basis)):
        along = np.float32(0)
        for m in range(len(gradient)):
            along += basis[n, m] * gradient[m]
        step[n] = (along - prior[n] * coefficients[n]) / (count + ROUNDING + prior[n])
        weight = np.float32(step[n])
        for m in range(len(direction)):
            direction[m] += weight * basis[n, m]


@compiled_leaf
def _search(
    transform: np.ndarray,
    direction: np.ndarray,
    inverse: np.ndarray,
    relative: np.ndarray,
    pivots: np.ndarray,
    count: float,
    slope: float,
    curvature: float,
) -> tuple[float, float]:
    """The step's length, and log|det A| after it. `inverse` becomes that of the new A."""
    size, length, volume = len(transform), 0.0, 0.0
    for _ in range(NEWTON_STEPS):
        _products(inverse, direction, size, 0, relative)
        trace = crossed = squares = np.float32(0)
        for i in range(size):
            trace += relative[i, i]
            for j in range(size):
                crossed += relative[i, j] * relative[j, i]
                squares += relative[i, j] * relative[i, j]
        change = count * float(trace) + slope - length * curvature
        change /= max(curvature + count * float(crossed), curvature / 10)
        length += change
        volume = _invert_moved(transform, direction, length, inverse, pivots)
        if change * change * squares < _SMALL_CHANGE**2:
            break
    return length, volume


@compiled_leaf
def _invert_moved(
    transform: np.ndarray, direction: np.ndarray, length: float, a: np.ndarray, pivots: np.ndarray
) -> float:
    """`a` gets the inverse of A + length * direction, and its last row is working space.

    By Gauss-Jordan elimination with row pivots. Returns log|det|.
    """
    size, width, volume = len(transform), a.shape[1], 0.0
    for i in range(size):
        for j in range(size):
            a[i, j] = transform[i, j] + length * direction[i, j] if length else transform[i, j]
        for j in range(size, width):
            a[i, j] = 0
    for k in range(size):
        best, largest = k, abs(a[k, k])
        for i in range(k + 1, size):
            if abs(a[i, k]) > largest:
                best, largest = i, abs(a[i, k])
        pivots[k], scale = best, np.float32(1) / a[best, k]
        volume += np.log(np.float64(largest))
        for j in range(0, width, SINGLES):
            store(a, size * width + j, load(a, best * width + j) * scale)
            store(a, best * width + j, load(a, k * width + j))
        a[size, k] = scale + np.float32(1)  # So that the loop below also replaces column k.
        for i in range(size):
            factor = a[i, k]
            for j in range(0, width, SINGLES):
                place = i * width + j
                store(a, place, load(a, place) - load(a, size * width + j) * factor)
        for j in range(0, width, SINGLES):
            store(a, k * width + j, load(a, size * width + j))
        a[k, k] = scale
    for k in range(size - 1, -1, -1):
        if pivots[k] != k:
            for i in range(size):
                a[i, k], a[i, pivots[k]] = a[i, pivots[k]], a[i, k]
    return volume


@compiled_leaf
def _products(
    vectors: np.ndarray, rows: np.ndarray, length: int, stride: int, out: np.ndarray
) -> None:
    """out[i] = vectors[i, :length] @ the `length` rows from row `i * stride` on."""
    width, half = out.shape[1], length // 2
    for i in range(len(out)):
        for lane in range(0, width, SINGLES):
            place = i * stride * width + lane
            # Two sums, so that neither waits for the other's last term.
            even = load(rows, place + (length - 1) * width) * (
                vectors[i, length - 1] * (length % 2)
            )
            odd = even * 0
            for j in range(half):
                even = even + load(rows, place + 2 * j * width) * vectors[i, 2 * j]
                odd = odd + load(rows, place + (2 * j + 1) * width) * vectors[i, 2 * j + 1]
            store(out, i * width + lane, even + odd)


@compiled_leaf
def _copy(rows: np.ndarray, padded: np.ndarray) -> None:
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            padded[i, j] = rows[i, j]
