"""`pair_scores` and its gradients, for the pairs from `start` up to `stop`."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_inline, compiled_leaf
from adapt.kernels.core.vector_math_cpu import exp_of_negative, log_of_positive

_NEGLIGIBLE = np.float32(1e-5)  # A posterior, or a share of the largest gradient.


@compiled_inline
def _dot(a: np.ndarray, b: np.ndarray) -> np.float32:
    total = np.float32(0)
    for m in range(len(a)):
        total += a[m] * b[m]
    return total


@compiled
def fill_scores(
    start: int,
    stop: int,
    moments: np.ndarray,
    projection: np.ndarray,
    log_weights: np.ndarray,
    offsets: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
    states: np.ndarray,
    out: np.ndarray,
) -> None:
    joint = np.empty(len(members), np.float32)
    _fill(
        moments,
        projection,
        log_weights,
        offsets,
        members,
        rows[start:stop],
        states[start:stop],
        out[start:stop],
        joint,
    )


@compiled_leaf
def _fill(
    moments: np.ndarray,
    projection: np.ndarray,
    log_weights: np.ndarray,
    offsets: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
    states: np.ndarray,
    out: np.ndarray,
    joint: np.ndarray,
) -> None:
    for p in range(len(rows)):
        frame, first, peak = moments[rows[p]], offsets[states[p]], np.float32(-np.inf)
        width, total = offsets[states[p] + 1] - first, np.float32(0)
        for k in range(width):
            joint[k] = _dot(projection[members[first + k]], frame) + log_weights[first + k]
            peak = max(peak, joint[k])
        for k in range(width):
            total += exp_of_negative(joint[k] - peak)
        out[p] = peak + log_of_positive(total)


@compiled_leaf
def add_gradients(
    start: int,
    stop: int,
    moments: np.ndarray,
    projection: np.ndarray,
    log_weights: np.ndarray,
    offsets: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
    states: np.ndarray,
    scores: np.ndarray,
    gradient: np.ndarray,
    of_moments: np.ndarray,
    of_projection: np.ndarray,
    of_log_weights: np.ndarray,
) -> None:
    least = np.float32(0)
    for p in range(len(gradient)):
        least = max(least, _NEGLIGIBLE * abs(gradient[p]))
    for p in range(start, stop):
        if abs(gradient[p]) <= least:
            continue
        frame, of_frame = moments[rows[p]], of_moments[rows[p]]
        for c in range(offsets[states[p]], offsets[states[p] + 1]):
            row, of_row = projection[members[c]], of_projection[members[c]]
            share = exp_of_negative(
                min(_dot(row, frame) + log_weights[c] - scores[p], np.float32(0))
            )
            if share > _NEGLIGIBLE:
                weight = gradient[p] * share
                of_log_weights[c] += weight
                for m in range(len(frame)):
                    of_frame[m] += weight * row[m]
                for m in range(len(frame)):
                    of_row[m] += weight * frame[m]
