"""What follows the matrix product that scores frames against a background model."""

import numpy as np

from adapt.kernels.cpu.compiler import compiled_leaf
from adapt.kernels.cpu.vector_math import exp_of_negative, highest, log_of_positive

_BEAM = np.float32(16)  # nats; a smaller share is lost in float32 beside the largest


@compiled_leaf
def normalise(joint: np.ndarray) -> float:
    """Turn each row into its softmax. Returns the sum of the rows' log-sum-exps."""
    log_likelihood = 0.0
    for t in range(len(joint)):
        row = joint[t]
        peak, total = highest(row), np.float32(0)
        for g in range(len(row)):
            below = row[g] - peak
            share = exp_of_negative(below) * np.float32(below >= -_BEAM)
            row[g] = share
            total += share
        for g in range(len(row)):
            row[g] /= total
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
