"""Float32 exp and log in plain arithmetic: LLVM vectorises these, but not calls to libm."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf

_F = np.float32
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127
_LOG_2 = _F(np.log(2))
_LOG2_E = _F(1 / np.log(2))


def _reinterpretation(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda context, value: (target(source), generate))


_float_from_bits = _reinterpretation(types.int32, types.float32)
_bits_from_float = _reinterpretation(types.float32, types.int32)


@compiled
def exp_of_negative(x: np.float32) -> np.float32:
    """exp(x) for x <= 0, to a relative 1e-5. Arguments below -80 count as -80."""
    x = x if x > _F(-80) else _F(-80)
    whole = np.floor(x * _LOG2_E + _F(0.5))
    r = x - whole * _LOG_2
    series = _F(1) + r * (
        _F(1) + r * (_F(1 / 2) + r * (_F(1 / 6) + r * (_F(1 / 24) + r * _F(1 / 120))))
    )
    return series * _float_from_bits(np.int32((np.int32(whole) + _EXPONENT_BIAS) << _MANTISSA_BITS))


@compiled
def log_of_positive(x: np.float32) -> np.float32:
    """log(x) to within 2e-6, from the series of atanh on the mantissa."""
    bits = _bits_from_float(x)
    exponent = np.int32((bits >> _MANTISSA_BITS) - _EXPONENT_BIAS)
    mantissa = _float_from_bits(np.int32(bits - (exponent << _MANTISSA_BITS)))
    z = (mantissa - _F(1)) / (mantissa + _F(1))
    q = z * z
    series = _F(2) + q * (_F(2 / 3) + q * (_F(2 / 5) + q * (_F(2 / 7) + q * _F(2 / 9))))
    return _F(exponent) * _LOG_2 + z * series


@compiled_leaf
def highest(values: np.ndarray) -> np.float32:
    """As integers that keep the floats' order, since only their maximum vectorises."""
    best = np.int32(-(1 << 31))
    for index in range(len(values)):
        best = max(best, _ordered(_bits_from_float(values[index])))
    return _float_from_bits(_ordered(best))


@compiled
def _ordered(bits: np.int32) -> np.int32:
    """Its own inverse."""
    return np.int32(bits ^ (bits >> 31) & 0x7FFFFFFF)
