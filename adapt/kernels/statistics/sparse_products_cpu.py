"""`sparse_products` and its gradient. A matrix that a frame names several times is used once."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf

_BLOCK_FRAMES = 4096  # They stay in the cache while every matrix visits them.


@compiled
def _by_matrix(
    chosen: np.ndarray, weights: np.ndarray, count: int, start: int, stop: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frames from `start` up to `stop` that use each matrix, as offsets, frames and weights."""
    sizes, latest = np.zeros(count + 1, np.int64), np.full(count, -1)
    for t in range(start, stop):
        for k in range(chosen.shape[1]):
            if weights[t, k] != 0 and latest[chosen[t, k]] != t:
                latest[chosen[t, k]] = t
                sizes[chosen[t, k] + 1] += 1
    offsets = sizes.cumsum()
    frames, totals = np.empty(offsets[-1], np.int64), np.zeros(offsets[-1], np.float32)
    places, latest = offsets[:-1] - 1, np.full(count, -1)
    for t in range(start, stop):
        for k in range(chosen.shape[1]):
            if weights[t, k] != 0:
                r = chosen[t, k]
                places[r] += latest[r] != t
                latest[r], frames[places[r]] = t, t
                totals[places[r]] += weights[t, k]
    return offsets, frames, totals


@compiled_leaf
def _gather(rows: np.ndarray, frames: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(frames)):
        source, target, weight = rows[frames[n]], out[n], weights[n]
        for m in range(len(source)):
            target[m] = weight * source[m]


@compiled_leaf
def _scatter(rows: np.ndarray, frames: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(frames)):
        source, target = rows[n], out[frames[n]]
        for m in range(len(source)):
            target[m] += source[m]


@compiled
def add_products(
    start: int,
    stop: int,
    vectors: np.ndarray,
    chosen: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    matrices: np.ndarray,
) -> None:
    left = np.empty((_BLOCK_FRAMES, vectors.shape[1]), np.float32)
    for first in range(start, stop, _BLOCK_FRAMES):
        last = min(stop, first + _BLOCK_FRAMES)
        offsets, frames, totals = _by_matrix(chosen, weights, len(matrices), first, last)
        for r in range(len(matrices)):
            seen = frames[offsets[r] : offsets[r + 1]]
            if len(seen):
                _gather(vectors, seen, totals[offsets[r] :], left)
                _scatter(left[: len(seen)] @ matrices[r], seen, out)


@compiled
def add_outer_products(
    start: int,
    stop: int,
    vectors: np.ndarray,
    chosen: np.ndarray,
    weights: np.ndarray,
    gradient: np.ndarray,
    out: np.ndarray,
) -> None:
    """For the matrices from `start` up to `stop`."""
    left = np.empty((_BLOCK_FRAMES, vectors.shape[1]), np.float32)
    right = np.empty((_BLOCK_FRAMES, gradient.shape[1]), np.float32)
    ones = np.ones(_BLOCK_FRAMES, np.float32)
    for first in range(0, len(vectors), _BLOCK_FRAMES):
        last = min(len(vectors), first + _BLOCK_FRAMES)
        offsets, frames, totals = _by_matrix(chosen, weights, len(out), first, last)
        for r in range(start, stop):
            seen = frames[offsets[r] : offsets[r + 1]]
            if len(seen):
                _gather(vectors, seen, totals[offsets[r] :], left)
                _gather(gradient, seen, ones, right)
                out[r] += left[: len(seen)].T @ right[: len(seen)]
