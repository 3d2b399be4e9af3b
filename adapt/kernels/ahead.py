"""Compiling the largest loops on a second core, while a first command is still importing.

The process that does so imports no torch, and leaves its work in numba's cache.
"""

import atexit
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from adapt.kernels.search.arcs import ARC


def largest_loops() -> list[tuple[Any, tuple[Any, ...]]]:
    """Each with the types of its arguments, in the order in which training first calls them."""
    from numba import float32, float64, from_dtype, int32, int64, types

    from adapt.kernels.mixtures import posteriors_cpu
    from adapt.kernels.search import alignment_cpu, beam_search_cpu
    from adapt.kernels.solvers import row_updates_cpu

    matrix, integers, floats = float32[:, ::1], int64[::1], float32[::1]
    graph = int32[::1], from_dtype(ARC)[::1], floats, int64
    model = matrix, integers, integers, floats
    transcripts = types.Tuple((integers, int32[::1], floats, floats, integers))
    sized_model = types.Tuple((*model, int64))
    alignment = transcripts, matrix, sized_model, float32, float32, integers
    posteriors = matrix, integers, int64[:, ::1], matrix, floats
    systems = float64[:, :, :, ::1], float64[:, :, ::1], float64[::1], float64[:, :, ::1]
    return [
        (posteriors_cpu.fill_posteriors, (int64, int64, float32, *model, *posteriors)),
        (alignment_cpu.fill_path, (int64, int64, *alignment)),
        (row_updates_cpu.fill_transforms, (int64, int64, int64, *systems)),
        (beam_search_cpu.best_path, (*graph, matrix, float32, float32, int64)),
    ]


def compile_ahead() -> None:
    """Start that process, unless the cache has its loops or cannot keep them."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (cores or 1) < 2 or all(_is_settled(loop) for loop, _ in largest_loops()):
        return
    package = str(Path(__file__).parents[2])
    program = (
        f"import sys; sys.path.append({package!r}); import {__name__} as own; own.compile_all()"
    )
    # If it fails, the command compiles for itself, and then shows the cause.
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    helper = subprocess.Popen([sys.executable, "-P", "-c", program], **quiet)
    atexit.register(lambda: _stop(helper))


def compile_all() -> None:
    for loop, signature in largest_loops():
        loop.compile(signature)


def _stop(helper: "subprocess.Popen[bytes]") -> None:
    helper.terminate()
    helper.wait()


def _is_settled(loop: Any) -> bool:
    if (folder := loop.stats.cache_path) is None:
        return True
    source = Path(loop.py_func.__code__.co_filename)
    version = f"py{sys.version_info.major}{sys.version_info.minor}"
    indexes = Path(folder).glob(f"{source.stem}.{loop.__name__}-*.{version}*.nbi")
    return any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)
