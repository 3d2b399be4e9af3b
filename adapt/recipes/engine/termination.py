"""SIGTERM, which a scheduler sends before it requeues a job, ends a run with a failing status."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from lightning.pytorch import Callback


def terminate() -> NoReturn:
    raise SystemExit(128 + signal.SIGTERM)


def on_signal(number: int, action: Callable[[], object]) -> Any:
    """Returns the former handler. Outside the main thread it does nothing."""
    if threading.current_thread() is threading.main_thread():
        return signal.signal(number, lambda *_: action())
    return None


@contextmanager
def handling(number: int, action: Callable[[], object]) -> Iterator[None]:
    former = on_signal(number, action)
    try:
        yield
    finally:
        if former is not None:
            signal.signal(number, former)


class Termination(Callback):
    """Replaces Lightning's handler until the pass ends.

    That one exits as if all were well, and broadcasts in the middle of whatever the processes
    were exchanging.
    """

    def on_train_start(self, *_: Any) -> None:
        on_signal(signal.SIGTERM, terminate)

    def on_predict_start(self, *_: Any) -> None:
        on_signal(signal.SIGTERM, terminate)
