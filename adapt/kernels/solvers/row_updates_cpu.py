"""The row updates of `adapt.kernels.solvers.row_updates`, one speaker at a time."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled


@compiled
def fill_transforms(
    start: int,
    stop: int,
    sweeps: int,
    inverses: np.ndarray,
    linear: np.ndarray,
    counts: np.ndarray,
    out: np.ndarray,
) -> None:
    size, columns = linear.shape[1:]
    cofactors, change, direction = np.empty(size), np.empty(size), np.empty(columns)
    for s in range(start, stop):
        a_inverse, centres = np.zeros((size, size)), np.zeros((size, columns))
        for i in range(size):
            a_inverse[i, i] = out[s, i, i] = 1
            for j in range(columns):
                for m in range(columns):
                    centres[i, j] += inverses[s, i, j, m] * linear[s, i, m]
        for step in range(sweeps * size):
            i = step % size
            for j in range(size):
                cofactors[j], change[j] = a_inverse[j, i], 0
            for j in range(columns):
                total = 0.0
                for m in range(size):
                    total += inverses[s, i, j, m] * cofactors[m]
                direction[j] = total
            first = second = 0.0
            for j in range(size):
                first += centres[i, j] * cofactors[j]
                second += direction[j] * cofactors[j]
            root = np.sqrt(first * first + 4 * second * counts[s])
            alpha = 2 * counts[s] / (first + (root if first >= 0 else -root))
            for j in range(columns):
                value = alpha * direction[j] + centres[i, j]
                moved, out[s, i, j] = value - out[s, i, j], value
                if j < size:
                    for m in range(size):
                        change[m] += moved * a_inverse[j, m]
            for j in range(size):
                scale = cofactors[j] / (1 + change[i])
                for m in range(size):
                    a_inverse[j, m] -= scale * change[m]
