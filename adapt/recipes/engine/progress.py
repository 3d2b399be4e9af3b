"""Progress of a pass: a bar on a terminal, and an occasional line in a log."""

import logging
import time
from types import TracebackType
from typing import Any, Self

from lightning.pytorch import Callback
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn

from adapt.recipes.engine import processes

log = logging.getLogger(__name__)
_SECONDS_BETWEEN_LINES = 10


class PassProgress(Callback):
    """Counts batches across all epochs, as one EM iteration is too short for a bar of its own."""

    def __init__(self, description: str, total: int) -> None:
        columns = (*Progress.get_default_columns(), TimeElapsedColumn())
        console = Console(stderr=True)
        hidden = not console.is_terminal or processes.rank() > 0
        self._bar = Progress(*columns, console=console, transient=True, disable=hidden)
        self._task = self._bar.add_task(description, total=total)
        self._last_line = time.monotonic()

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self._advance()

    def on_predict_batch_end(self, *_: Any, **__: Any) -> None:
        self._advance()

    def _advance(self) -> None:
        self._bar.advance(self._task)
        if self._bar.disable and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            task = self._bar.tasks[0]
            log.info("%s: %.0f%%", task.description, task.percentage)
            self._last_line = time.monotonic()
