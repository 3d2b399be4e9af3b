"""Warnings that the caller gets with a result, in place of seeing them printed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import torch

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_logger = logging.getLogger("adapt")


class _Collector(logging.Handler):
    """Python prints a warning that no handler takes. Outside `noting`, that stays so."""

    def emit(self, record: logging.LogRecord) -> None:
        if (notes := _notes.get()) is not None:
            notes += [text] if (text := record.getMessage()) not in notes else []
        elif _logger.handlers == [self] and not logging.root.handlers and logging.lastResort:
            logging.lastResort.handle(record)


_logger.addHandler(_Collector(logging.WARNING))


@contextmanager
def noting() -> Iterator[list[str]]:
    """Inside, this thread's warnings go to the list, and to any handler of the program's own."""
    token = _notes.set(notes := list[str]())
    try:
        yield notes
    finally:
        _notes.reset(token)


@contextmanager
def api_call() -> Iterator[list[str]]:
    """As `noting`. Whatever mode the caller's thread is in, the work runs in the one it needs."""
    with noting() as notes, torch.inference_mode(False), torch.no_grad():
        yield notes
