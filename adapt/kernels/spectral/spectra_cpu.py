"""The work before and after the FFT of each frame, each in one pass."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled_leaf


@compiled_leaf
def fill_frames(
    samples: np.ndarray, shift: int, window: np.ndarray, preemphasis: np.float32, out: np.ndarray
) -> None:
    """Rows of `out` are zero past the window."""
    width = len(window)
    for t in range(len(out)):
        own, row, total = samples[t * shift : t * shift + width], out[t], np.float32(0)
        for n in range(width):
            total += own[n]
        offset = (np.float32(1) - preemphasis) * total / np.float32(width)
        row[0] = (own[0] - preemphasis * own[0] - offset) * window[0]
        later, weights, rest = own[1:], window[1:], row[1:]
        for n in range(width - 1):
            rest[n] = (later[n] - preemphasis * own[n] - offset) * weights[n]
        row[width:] = 0


@compiled_leaf
def fill_powers(pairs: np.ndarray, out: np.ndarray) -> None:
    """Of real and imaginary parts in turn."""
    for n in range(len(out)):
        out[n] = pairs[2 * n] * pairs[2 * n] + pairs[2 * n + 1] * pairs[2 * n + 1]
