"""What follows the matrix product that scores frames against a background model."""

import numpy as np

from adapt.kernels.cpu.compiler import compiled, compiled_leaf
from adapt.kernels.cpu.vector_math import exp_of_negative, highest, log_of_positive

_BEAM = np.float32(16)  # nats; a smaller share is lost in float32 beside the largest


@compiled
def add_expected(joint: np.ndarray, values: np.ndarray, out: np.ndarray) -> float:
    size = joint.shape[1]
    return _add_expected(
        joint, values, out, np.empty(size + 1, np.uint32), np.empty(size, np.float32)
    )


@compiled_leaf
def _add_expected(
    joint: np.ndarray, values: np.ndarray, out: np.ndarray, chosen: np.ndarray, shares: np.ndarray
) -> float:
    log_likelihood = 0.0
    for t in range(len(joint)):
        scores, frame = joint[t], values[t]
        peak, count, total = highest(scores), np.uint32(0), np.float32(0)
        for g in range(len(scores)):
            chosen[count] = g
            count += np.uint32(scores[g] >= peak - _BEAM)
        for k in range(count):
            shares[k] = exp_of_negative(scores[chosen[k]] - peak)
            total += shares[k]
        for k in range(count):
            sums, share = out[chosen[k]], np.float64(shares[k] / total)
            for m in range(len(frame)):
                sums[m] += share * frame[m]
        log_likelihood += peak + log_of_positive(total)
    return log_likelihood


@compiled_leaf
def fill_best(start: int, stop: int, scores: np.ndarray, out: np.ndarray) -> None:
    """By insertion, which few columns reach."""
    top = out.shape[1]
    for t in range(start, stop):
        row, best, least = scores[t], out[t], np.float32(-np.inf)
        for column in range(len(row)):
            if row[column] > least or column < top:
                place = min(column, top - 1)
                while place and row[best[place - 1]] < row[column]:
                    best[place] = best[place - 1]
                    place -= 1
                best[place] = column
                least = row[best[min(column, top - 1)]]
