"""Time and memory of a command, or of a call."""

import os
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")


@dataclass(frozen=True)
class Cost:
    wall_seconds: float
    cpu_seconds: float
    peak_megabytes: float  # of the largest single process


def measure(
    command: Sequence[str],
    folder: Path,
    name: str,
    environment: Mapping[str, str] | None = None,
    *,
    quiet: bool = False,
) -> Cost:
    """Run `command` in `folder`, with its output in `<name>.log` there."""
    log = folder / f"{name}.log"
    if not quiet:
        print(f"running {name}; see {log}", flush=True)
    with log.open("w") as output:
        started, variables = time.perf_counter(), {**os.environ, **(environment or {})}
        process = subprocess.Popen(command, cwd=folder, stdout=output, stderr=output, env=variables)
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{name} failed; see {log}")
    wall = time.perf_counter() - started
    return Cost(wall, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def timed(
    call: Callable[[], Result], clock: Callable[[], float] = time.process_time
) -> tuple[float, Result]:
    started = clock()
    result = call()
    return clock() - started, result
