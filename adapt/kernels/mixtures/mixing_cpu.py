"""The sum of `mixing`, over only those Gaussians whose posterior float32 could notice."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf
from adapt.kernels.core.lanes_cpu import SINGLES, aligned, load, store
from adapt.kernels.core.vector_math_cpu import exp_of_negative, highest

_BEAM = np.float32(16)


@compiled
def mixed(scores: np.ndarray, table: np.ndarray, counted: np.ndarray) -> np.ndarray:
    size, width = table.shape
    padded = aligned(size + 1, -(-width // SINGLES) * SINGLES, np.float32)  # and a row for sums
    for g in range(size):
        for m in range(width):
            padded[g, m] = table[g, m]
    out = np.zeros((len(scores), width), np.float32)
    _fill(scores, padded, counted, np.empty(size, np.float32), np.empty(size, np.int64), out)
    return out


@compiled_leaf
def _fill(
    scores: np.ndarray,
    table: np.ndarray,
    counted: np.ndarray,
    weights: np.ndarray,
    places: np.ndarray,
    out: np.ndarray,
) -> None:
    size, stride = scores.shape[1], table.shape[1]
    for t in range(len(scores)):
        if not counted[t]:
            continue
        peak, count, total = highest(scores[t]), np.uint64(0), np.float32(0)
        for g in range(size):
            weights[count], places[count] = scores[t, g] - peak, g * stride
            count += np.uint64(scores[t, g] >= peak - _BEAM)
        for k in range(count):
            weights[k] = exp_of_negative(weights[k])
            total += weights[k]
        for lane in range(0, stride, SINGLES):
            sums = load(table, lane) * 0
            for k in range(count):
                sums = sums + load(table, places[k] + lane) * weights[k]
            store(table, size * stride + lane, sums)
        for m in range(out.shape[1]):
            out[t, m] = table[size, m] / total
