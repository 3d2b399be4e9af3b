"""How long work tells its caller how far it has come, and is stopped by them."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Protocol

_TRUSTED_SECONDS = 20.0  # After this long, the pace so far counts as much as the forecast.


class Cancelled(Exception):
    """The work was stopped, because its `cancel` event was set."""


@dataclass(frozen=True)
class Progress:
    """What a `progress` callback is told, again and again.

    Attributes:
        stage: What is being done, such as "learning".
        done: The share of the whole call that is done, from 0 to 1. It never falls.
        seconds_left: An estimate, or None while there is none.
    """

    stage: str
    done: float
    seconds_left: float | None


class Switch(Protocol):
    """Such as a `threading.Event`."""

    def is_set(self) -> bool: ...


class Meter:
    """Counts the work of one call. Its stages each get a share of the whole."""

    def __init__(
        self, callback: Callable[[Progress], object] | None, cancel: Switch | None
    ) -> None:
        self._callback, self._cancel = callback, cancel
        self._stage, self._first, self._share, self._done = "", 0.0, 0.0, 0.0
        self._forecast: float | None = None
        self._started = time.monotonic()

    @property
    def is_watched(self) -> bool:
        return self._callback is not None

    def expect(self, seconds: float) -> None:
        """How long all of the work will take, from now."""
        self._forecast, self._started = seconds, time.monotonic()

    def begin(self, stage: str, share: float) -> None:
        self._stage, self._first, self._share = stage, self._first + self._share, share
        self.advance(0.0)

    def advance(self, done: float | None) -> None:
        """`done` is the share of the present stage. With None, it only looks whether to stop."""
        if self._callback is not None and done is not None:
            self._done = max(self._done, min(1.0, self._first + self._share * done))
            self._callback(Progress(self._stage, self._done, self._seconds_left()))
        if self._first < 1 and self._cancel is not None and self._cancel.is_set():
            raise Cancelled("the work was cancelled")

    def finish(self) -> None:
        self._first, self._share = 1.0, 0.0
        self.advance(0.0)

    def _seconds_left(self) -> float | None:
        spent = time.monotonic() - self._started
        if not self._done:
            return self._forecast
        at_this_pace = spent / self._done
        trust = spent / (spent + _TRUSTED_SECONDS) if self._forecast else 1.0
        return (trust * at_this_pace + (1 - trust) * (self._forecast or 0)) * (1 - self._done)


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)
_counts: ContextVar[bool] = ContextVar("counts", default=True)


@contextmanager
def metered(meter: Meter) -> Iterator[Meter]:
    """Inside, and in this thread alone, `advance` reaches the `meter`."""
    token = _meter.set(meter)
    try:
        yield meter
    finally:
        _meter.reset(token)


@contextmanager
def unmetered() -> Iterator[None]:
    """Inside, work can be cancelled, but does not count as its stage's progress."""
    token = _counts.set(False)
    try:
        yield
    finally:
        _counts.reset(token)


def advance(done: float | None = None) -> None:
    """For any long loop: the share of its stage that is done, if it knows. It may raise."""
    if (meter := _meter.get()) is not None:
        meter.advance(done if _counts.get() else None)
