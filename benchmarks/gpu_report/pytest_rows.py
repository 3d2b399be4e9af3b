"""The tests that are marked `gpu`, for as long as there is time."""

import re
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator

from benchmarks.gpu_report.bench import Bench
from benchmarks.gpu_report.findings import DIFFERS, Finding
from benchmarks.gpu_report.page import PROJECT

_RESULT = re.compile(r"\[gw\d+\] .*?(PASSED|FAILED|ERROR|SKIPPED) (tests/.*)")
_SECONDS_TO_SUM_UP, _MOST_LINES = 6, 600


def gpu_tests(bench: Bench) -> Iterator[Finding]:
    options = "-m", "gpu", "-v", "--tb=short", "-p", "no:cacheprovider", "-W", "ignore"
    command = [sys.executable, "-m", "pytest", *options, f"--basetemp={bench.scratch / 'tests'}"]
    counts, lines = Counter[str](), []
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=PROJECT, text=True, **pipes) as tests:  # type: ignore[call-overload]
        left = min(bench.deadline - time.time() - _SECONDS_TO_SUM_UP, threading.TIMEOUT_MAX)
        # As on Ctrl-C, it then still prints the tracebacks that it has.
        (alarm := threading.Timer(left, tests.send_signal, [2])).start()
        for line in tests.stdout:
            if result := _RESULT.match(line):
                counts[result[1].lower()] += 1
                if result[1] in ("FAILED", "ERROR"):
                    yield Finding(result[2], result[1].lower(), DIFFERS)
            else:
                lines.append(line)
        is_cut = alarm.finished.is_set()
        alarm.cancel()
    found = ", ".join(f"{count} {kind}" for kind, count in counts.items()) or "none ran"
    yield Finding("tests", found + "; the time was up, so run `--only tests`" * is_cut)
    if counts["failed"] or counts["error"] or (tests.returncode and not is_cut):
        raise RuntimeError("pytest failed\n" + "".join(lines[-_MOST_LINES:]))
