"""Values that hold 64 bytes of floats, for loops that LLVM does not vectorise by itself.

They add and multiply with each other and with numbers, and stay in registers. LLVM splits them to
suit the processor. Places are counted in floats from an array's start, and are not checked.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from adapt.kernels.core.compiler_cpu import compiled

SINGLES, DOUBLES = 16, 8  # to a value


@compiled
def aligned(rows: int, columns: int, dtype: Any) -> np.ndarray:
    """Zeros that start on a cache line."""
    room = np.zeros(rows * columns + SINGLES, dtype)
    skipped = -np.int64(room.ctypes.data) % 64 // room.itemsize
    return room[skipped : skipped + rows * columns].reshape(rows, columns)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype, self.count = dtype, SINGLES if dtype == types.float32 else DOUBLES
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, kind.count))


@intrinsic
def load(typing_context: Any, array: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def store(typing_context: Any, array: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return types.void(array, types.intp, Lanes(array.dtype)), generate


@intrinsic
def at_least(typing_context: Any, values: Any, bound: Any) -> Any:
    """An integer whose bit n tells whether lane n reaches `bound`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bounds = _spread(context, builder, arguments[1], bound, values)
        reached = builder.fcmp_ordered(">=", arguments[0], bounds)
        return builder.zext(builder.bitcast(reached, ir.IntType(values.count)), ir.IntType(64))

    return types.int64(values, bound), generate


@intrinsic
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """Of an integer that is not 0."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.true_bit)

    return types.int64(types.int64), generate


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = signature.args[0]
    data = context.make_array(array)(context, builder, arguments[0]).data
    kind = context.get_value_type(Lanes(array.dtype))
    return builder.bitcast(builder.gep(data, [arguments[1]]), kind.as_pointer())


def _spread(context: Any, builder: Any, value: Any, source: Any, target: Lanes) -> Any:
    if source == target:
        return value
    empty = context.get_value_type(target)(ir.Undefined)
    number = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(empty, number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, target.count)(None))


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            other = _spread(context, builder, arguments[1], right, left)
            return getattr(builder, instruction)(arguments[0], other, flags=("contract",))

        return left(left, right), generate

    # Numba compares the two signatures, annotations included.
    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    @overload(operation)
    def choose(left: Any, right: Any) -> Any:
        return implementation if isinstance(left, Lanes) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
