"""Keeping one pass's leftovers out of the next pass's peak memory."""

import ctypes
import gc
import platform


def release_memory() -> None:
    gc.collect()  # A trainer and its module refer to each other, and so keep their batches alive.
    if platform.libc_ver()[0] == "glibc":  # It keeps what each thread has freed until asked.
        ctypes.CDLL(None).malloc_trim(0)
