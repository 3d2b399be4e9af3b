"""How the loops are compiled."""

from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

# Reordering lets sums vectorise. Infinities stay meaningful, unlike under fastmath=True.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}

_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy"}

compiled = njit(fastmath=_FAST_MATH, **_OPTIONS)
# For inner loops, which allocate nothing. Numba otherwise counts references, atomically, on every
# view and every call, and that costs several times the arithmetic.
compiled_leaf = njit(fastmath=_FAST_MATH, _nrt=False, **_OPTIONS)
compiled_inline = njit(inline="always")


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Start loading `array[index]` into the cache. An index past the end is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        offset = context.cast(builder, arguments[1], index, types.intp)
        address = builder.bitcast(builder.gep(data, [offset]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, into_level_two, as_data = map(cgutils.int32_t, (0, 2, 1))
        builder.call(function, [address, for_reading, into_level_two, as_data])
        return context.get_dummy_value()

    return types.void(array, index), generate
