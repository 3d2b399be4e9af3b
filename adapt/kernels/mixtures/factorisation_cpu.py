"""The update of `factorisation`, one speaker at a time, so that their rows stay in the cache."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled

_TINY = np.float32(1e-30)


@compiled
def add_pulls(
    w: np.ndarray,
    components: np.ndarray,
    counts: np.ndarray,
    offsets: np.ndarray,
    h: np.ndarray,
    update: bool,
    pulls: np.ndarray,
) -> None:
    for speaker in range(len(h)):
        first, stop = offsets[speaker], offsets[speaker + 1]
        _add_own(w, components[first:stop], counts[first:stop], h[speaker], update, pulls)


@compiled
def _add_own(
    w: np.ndarray,
    components: np.ndarray,
    counts: np.ndarray,
    h: np.ndarray,
    update: bool,
    pulls: np.ndarray,
) -> None:
    """Update h (L,) if asked, normalise it, and add counts / (W h) times h to the rows of pulls."""
    rows = np.empty((len(h), len(components)), np.float32)  # Along its fast axis, sums vectorise.
    for c in range(len(components)):
        for k in range(len(h)):
            rows[k, c] = w[np.uint64(components[c]), k]
    if update:
        ratios = _ratios(rows, counts, h)
        for k in range(len(h)):
            total = np.float32(0)
            for c in range(len(ratios)):
                total += ratios[c] * rows[k, c]
            h[k] = h[k] * total + 1e-6
    h /= h.sum()
    ratios = _ratios(rows, counts, h)
    for c in range(len(components)):
        for k in range(len(h)):
            pulls[np.uint64(components[c]), k] += ratios[c] * h[k]


@compiled
def _ratios(rows: np.ndarray, counts: np.ndarray, h: np.ndarray) -> np.ndarray:
    fitted = np.full(len(counts), _TINY)
    for k in range(len(h)):
        weight = h[k]
        for c in range(len(counts)):
            fitted[c] += weight * rows[k, c]
    return counts / fitted
