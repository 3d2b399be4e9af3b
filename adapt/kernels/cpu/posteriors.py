"""Posteriors over the components of each frame's aligned state."""

import numpy as np

from adapt.kernels.cpu.compiler import compiled

# A component this many nats below the best holds less of the frame than float32 resolves.
_NEGLIGIBLE = np.float32(16)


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
    kept = np.empty(top, np.float32)
    for t in range(start, stop):
        for d in range(size):
            moments[d] = frames[t, d]
            moments[size + d] = frames[t, d] * frames[t, d]
        first = offsets[states[t]]
        width = offsets[states[t] + 1] - first
        peak = np.float32(-np.inf)
        for k in range(width):
            gaussian = members[first + k]
            score = projection[gaussian, 2 * size] + log_weights[first + k]
            for m in range(2 * size):
                score += projection[gaussian, m] * moments[m]
            scores[k] = score
            peak = max(peak, score)

        for k in range(top):
            kept[k], components[t, k], posteriors[t, k] = -np.inf, first, 0
        count = 0
        for k in range(width):
            if scores[k] >= peak - _NEGLIGIBLE and scores[k] > kept[top - 1]:
                place = min(count, top - 1)
                while place > 0 and kept[place - 1] < scores[k]:
                    kept[place], components[t, place] = kept[place - 1], components[t, place - 1]
                    place -= 1
                kept[place], components[t, place] = scores[k], first + k
                count = min(count + 1, top)

        total = np.float32(0)
        for k in range(count):
            posteriors[t, k] = np.exp(kept[k] - peak)
            total += posteriors[t, k]
        for k in range(count):
            posteriors[t, k] /= total
        log_likelihoods[t] = peak + np.log(total)
