"""Showing the progress of the Python API's long work, and stopping it on a signal."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rich import progress as bars
from rich.console import Console

from adapt.progress import Cancelled, Progress

log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LINES = 30


@contextmanager
def watched(work: str, once_stopped: str) -> Iterator[dict[str, Any]]:
    """The `progress` and `cancel` arguments of a call. A second Ctrl-C does not wait for a step."""
    cancel, received, console = threading.Event(), list[int](), Console(stderr=True)
    columns = bars.TextColumn("{task.description}"), bars.BarColumn(), bars.TaskProgressColumn()
    bar = bars.Progress(*columns, console=console, transient=True)
    task, last_line = bar.add_task(work, total=1.0), list[float]()

    def show(now: Progress) -> None:
        left = "" if now.seconds_left is None else f", {_duration(now.seconds_left)} left"
        bar.update(task, completed=now.done, description=now.stage + left)
        if not last_line and now.seconds_left is not None:
            log.info("The %s will take %s", work, _duration(now.seconds_left))
        elif last_line and (
            console.is_terminal or time.monotonic() < last_line[0] + _SECONDS_BETWEEN_LINES
        ):
            return
        elif last_line:
            log.info("%s: %.0f%%%s", now.stage, 100 * now.done, left)
        last_line[:] = [time.monotonic()]

    def stop(number: int, _: object) -> None:
        received.append(number)
        cancel.set()
        if received[1:]:
            raise Cancelled

    with ExitStack() as undo:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                undo.callback(signal.signal, number, signal.signal(number, stop))
        if console.is_terminal:
            undo.enter_context(bar)
        try:
            yield {"progress": show, "cancel": cancel}
        except Cancelled:
            log.warning("The %s was stopped. %s", work, once_stopped)
            sys.exit(128 + received[0])


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(5, round(seconds / 5) * 5)} s"
    return (
        f"about {seconds / 60:.0f} minutes"
        if seconds < 7200
        else f"about {seconds / 3600:.1f} hours"
    )
