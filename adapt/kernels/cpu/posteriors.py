"""Posteriors over the components of each frame's aligned state."""

import numpy as np

from adapt.kernels.cpu.compiler import compiled
from adapt.kernels.cpu.vector_math import exp_of_negative, log_of_positive

# A component this many nats below the best gets no weight, which spares the sums that follow.
_NEGLIGIBLE = np.float32(12)


@compiled
def fill_posteriors(
    start: int,
    stop: int,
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
    scores = np.empty(len(members), np.float32)
    kept, chosen = np.empty(top + 1, np.float32), np.empty(top + 1, np.int64)
    for t in range(start, stop):
        for d in range(size):
            moments[d] = frames[t, d]
            moments[size + d] = frames[t, d] * frames[t, d]
        first = offsets[states[t]]
        width = offsets[states[t] + 1] - first
        peak = np.float32(-np.inf)
        for k in range(width):
            gaussian = np.uint64(members[first + k])
            score = projection[gaussian, 2 * size] + log_weights[first + k]
            for m in range(2 * size):
                score += projection[gaussian, m] * moments[m]
            scores[k] = score
            peak = max(peak, score)

        # Counting the better scores ranks them with no branch to mispredict.
        for k in range(top):
            kept[k] = -np.inf
        for k in range(width):
            rank, score = np.int32(0), scores[k]
            for other in range(width):
                rank = np.int32(rank + (scores[other] > score))
            while rank < top and kept[rank] == score:
                rank += 1
            place = min(rank, top)
            kept[place], chosen[place] = score, first + k

        total = np.float32(0)
        for k in range(top):
            counts = kept[k] >= peak - _NEGLIGIBLE
            posteriors[t, k] = exp_of_negative(kept[k] - peak) if counts else np.float32(0)
            components[t, k] = chosen[k] if counts else first
            total += posteriors[t, k]
        for k in range(top):
            posteriors[t, k] /= total
        log_likelihoods[t] = peak + log_of_positive(total)
