"""Posteriors over the components of each frame's aligned state."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_inline
from adapt.kernels.core.vector_math_cpu import exp_of_negative, log_of_positive


@compiled
def fill_posteriors(
    start: int,
    stop: int,
    beam: np.float32,
    projection: np.ndarray,
    offsets: np.ndarray,
    members: np.ndarray,
    log_weights: np.ndarray,
    frames: np.ndarray,
    states: np.ndarray,
    components: np.ndarray,
    posteriors: np.ndarray,
    log_likelihoods: np.ndarray,
) -> None:
    size, top = frames.shape[1], components.shape[1]
    moments = np.empty(2 * size, np.float32)
    scores, chosen = np.empty(len(members) + 4, np.float32), np.empty(len(members) + 4, np.int64)
    for t in range(start, stop):
        for d in range(size):
            moments[d] = frames[t, d]
            moments[size + d] = frames[t, d] * frames[t, d]
        first, last = offsets[states[t]], offsets[states[t] + 1] - 1

        # Four products at once share the loop's overhead, which otherwise exceeds its work.
        for c in range(first, last + 1, 4):
            g0, g1 = np.uint64(members[c]), np.uint64(members[min(c + 1, last)])
            g2, g3 = np.uint64(members[min(c + 2, last)]), np.uint64(members[min(c + 3, last)])
            s0 = s1 = s2 = s3 = np.float32(0)
            for m in range(2 * size):
                s0 += projection[g0, m] * moments[m]
                s1 += projection[g1, m] * moments[m]
                s2 += projection[g2, m] * moments[m]
                s3 += projection[g3, m] * moments[m]
            k = c - first
            scores[k], scores[k + 1], scores[k + 2], scores[k + 3] = s0, s1, s2, s3
        peak = np.float32(-np.inf)
        for c in range(first, last + 1):
            score = scores[c - first] + log_weights[c] + projection[members[c], 2 * size]
            scores[c - first], peak = score, score if score > peak else peak

        count = 0
        for c in range(first, last + 1):
            score = scores[c - first]
            scores[count], chosen[count] = score, c
            count += score >= peak - beam
        while count > top:
            count -= 1
            worst = _lowest(scores, count)
            scores[worst], chosen[worst] = scores[count], chosen[count]

        total = np.float32(0)
        for k in range(count):
            scores[k] = exp_of_negative(scores[k] - peak)
            total += scores[k]
        for k in range(top):
            posteriors[t, k] = scores[k] / total if k < count else np.float32(0)
            components[t, k] = chosen[k] if k < count else first
        log_likelihoods[t] = peak + log_of_positive(total)


@compiled_inline
def _lowest(scores: np.ndarray, last: int) -> int:
    worst, lowest = last, scores[last]
    for k in range(last):
        if scores[k] < lowest:
            worst, lowest = k, scores[k]
    return worst
