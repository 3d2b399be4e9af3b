"""How the loops are compiled."""

from numba import njit

# Reordering lets sums vectorise. Infinities stay meaningful, unlike under fastmath=True.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST_MATH)
