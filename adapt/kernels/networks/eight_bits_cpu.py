"""From rows of floats to 8 bits and back, each in one pass over memory.

Floats come and go as their bits, so the same loops serve float32 and its upper half, bfloat16.
"""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled_inline, compiled_leaf

_SIGN = np.uint32(1 << 31)


@compiled_leaf
def round_rows(bits: np.ndarray, steps: np.ndarray, scales: np.ndarray) -> None:
    """Each row becomes size * steps + offset, with those two in `scales`. Zero stays exact."""
    shift = np.uint32(32 - 8 * bits.itemsize)
    for row in range(len(bits)):
        # Among floats of one sign, the bits have the order of the sizes.
        values, highest, lowest = bits[row], np.int32(0), _SIGN
        for column in range(len(values)):
            whole = np.uint32(values[column] << shift)
            highest, lowest = max(highest, np.int32(whole)), max(lowest, whole)
        span = _as_float(highest) - _as_float(lowest)
        size = np.float32(span / 254) if span != 0 else np.float32(1)
        zero, inverse = np.float32(np.rint(-_as_float(lowest) / size)), np.float32(1) / size
        rounded, start = steps[row], zero + np.float32(0.5)
        for column in range(len(values)):
            rounded[column] = np.int32(_as_float(values[column] << shift) * inverse + start)
        scales[row, 0], scales[row, 1] = size, -size * zero


@compiled_leaf
def scale_rows(
    products: np.ndarray, scales: np.ndarray, bits: np.ndarray, sums: np.ndarray, bias: np.ndarray
) -> None:
    """Writes size * products + offset * sums + bias."""
    shift = np.uint32(32 - 8 * bits.itemsize)
    half = np.uint32((1 << shift) >> 1)
    for row in range(len(products)):
        given, written, size, offset = products[row], bits[row], scales[row, 0], scales[row, 1]
        for column in range(len(given)):
            value = np.float32(size * given[column] + offset * sums[column] + bias[column])
            written[column] = np.uint32(value.view(np.uint32) + half) >> shift


@compiled_inline
def _as_float(bits: int) -> np.float32:
    return np.uint32(bits).view(np.float32)
