"""How the loops are compiled."""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

# Reordering lets sums vectorise. Infinities stay meaningful, unlike under fastmath=True.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


def _compiler(**options: bool) -> Callable[[Any], Any]:
    """As `njit`, with a cache wherever numba finds a folder that it may write to."""

    def compile_later(function: Any) -> Any:
        settings: dict[str, Any] = {"fastmath": _FAST_MATH, "nogil": True, "error_model": "numpy"}
        try:
            return njit(cache=True, **settings, **options)(function)
        except RuntimeError as error:
            if "no locator available" not in str(error):
                raise
        _warn_of_no_cache()
        return njit(**settings, **options)(function)

    return compile_later


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "Neither the package's folder nor your home can be written to, so each run compiles its "
        "loops anew. Set NUMBA_CACHE_DIR to a folder that can."
    )


compiled = _compiler()
# For inner loops, which allocate nothing. Numba otherwise counts references, atomically, on every
# view and every call, and that costs several times the arithmetic.
compiled_leaf = _compiler(_nrt=False)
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
