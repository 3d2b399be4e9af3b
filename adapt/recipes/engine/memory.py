"""Reusing memory within a pass, and keeping one pass's leftovers out of the next pass's peak."""

import ctypes
import gc
import platform
import time

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # options of mallopt
_RELEASE_SECONDS = 2.0  # Shorter passes leave little behind, and a collection takes 0.1 s.
_released = time.monotonic()


def keep_freed_memory() -> None:
    """Each batch would otherwise get its arrays from the system anew, a page at a time."""
    if _GLIBC:
        _GLIBC.mallopt(_MMAP_THRESHOLD, 1 << 25)
        _GLIBC.mallopt(_TRIM_THRESHOLD, 1 << 28)


def release_memory() -> None:
    global _released
    if time.monotonic() < _released + _RELEASE_SECONDS:
        return
    _released = time.monotonic()
    gc.collect()  # A trainer and its module refer to each other, and so keep their batches alive.
    if _GLIBC:  # It keeps what each thread has freed until asked.
        _GLIBC.malloc_trim(0)
