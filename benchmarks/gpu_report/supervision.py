"""Running the rows in a second process, which is replaced when it fails, crashes or hangs."""

import faulthandler
import math
import os
import pkgutil
import signal
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from multiprocessing import get_context
from multiprocessing.connection import Connection
from typing import Any

from benchmarks.gpu_report.page import Page
from benchmarks.gpu_report.plan import START_SECONDS, Row, Setting

_PATIENCE = 4  # times a row's planned seconds
_LEAST_SECONDS = 3  # that a row is started with
_CRASH_FILE = "crash.txt"


def run_rows(rows: Sequence[Row], setting: Setting, seconds: float, page: Page) -> None:
    """They end within `seconds`. With such a limit, no one row may use up the others' time."""
    deadline, worker = time.time() + seconds, None
    try:
        for row in rows:
            if missing := [name for name in row.needs(setting) if find_spec(name) is None]:
                page.mark(row.name, "skipped", f"it needs {', '.join(missing)}")
                continue
            if (started := time.time()) + _LEAST_SECONDS > deadline:
                page.mark(
                    row.name, "not reached", f"the time was up; run it with --only {row.name}"
                )
                continue
            limit = START_SECONDS + _PATIENCE * row.seconds
            is_limited = math.isfinite(seconds) and row is not rows[-1]
            worker = worker or _Worker(setting)
            page.mark(row.name, "running")
            if not worker.run(
                row, min(deadline, started + limit) if is_limited else deadline, page
            ):
                worker.stop()
                worker = None
    finally:
        if worker:
            worker.stop()


class _Worker:
    def __init__(self, setting: Setting) -> None:
        context, self.crash_file = get_context("spawn"), setting.scratch / _CRASH_FILE
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, setting))
        self.process.start()
        theirs.close()

    def run(self, row: Row, deadline: float, page: Page) -> bool:
        """Whether it is fit for another row."""
        started = time.time()

        def ended(state: str, remark: str = "", trace: str = "") -> None:
            page.outcomes[row.name].seconds = time.time() - started
            page.mark(row.name, state, remark, trace)

        try:
            self.pipe.send((row, deadline))
            while self.pipe.poll(max(0, deadline - time.time()) if deadline < math.inf else None):
                match self.pipe.recv():
                    case "machine", description:
                        page.machine = description
                    case "finding", finding:
                        page.add(row.name, finding)
                    case "failed", remark, trace, is_fit:
                        ended("failed", remark, trace)
                        return bool(is_fit)
                    case _:
                        ended("done")
                        return True
            remark = "it ran out of time"
        except (EOFError, OSError):
            self.process.join()
            remark = f"its process ended with the status {self.process.exitcode}"
        self.stop()
        ended("failed", remark, self.crash_file.read_text() if self.crash_file.exists() else "")
        return False

    def stop(self) -> None:
        """It first notes where it is. What it has started goes with it."""
        self.process.terminate()
        self.process.join(1)
        with suppress(AttributeError, OSError):
            os.killpg(self.process.pid or 0, signal.SIGKILL)
        self.process.kill()
        self.process.join()


def _serve(pipe: Connection, setting: Setting) -> None:
    faulthandler.enable(crash_file := (setting.scratch / _CRASH_FILE).open("w"))
    if os.name == "posix":
        os.setpgid(0, 0)
        faulthandler.register(signal.SIGTERM, crash_file, chain=True)
    os.environ["ADAPT_CACHE"] = os.environ.get("ADAPT_CACHE") or str(setting.scratch / "cache")
    if setting.device == "cpu":  # Triton reads this when it is imported.
        os.environ["TRITON_INTERPRET"] = "1"
    bench: Any = None
    with suppress(EOFError):
        while True:
            row, deadline = pipe.recv()
            try:
                if bench is None:
                    from benchmarks.gpu_report.bench import Bench

                    pipe.send(("machine", (fresh := Bench(setting)).machine()))
                    bench = fresh
                with bench.running(deadline):
                    for finding in pkgutil.resolve_name(row.work)(bench, *row.arguments):
                        pipe.send(("finding", finding))
                pipe.send(("done",))
            except Exception as error:
                remark = f"{type(error).__name__}: {error}".splitlines()[0][:200]
                is_fit = bench is None or bench.device_answers()
                pipe.send(("failed", remark, traceback.format_exc(), is_fit))
