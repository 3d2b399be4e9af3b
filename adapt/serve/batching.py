"""One loaded model serves all requests, and takes those that wait as one batch."""

import queue
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field

from adapt.api.model import Model
from adapt.api.profile import Profile
from adapt.api.transcript import Transcript
from adapt.errors import AdaptError
from adapt.progress import Cancelled
from adapt.settings import Decoding

_MOST_IN_A_BATCH = 24
_SHORT_SECONDS = 60  # Longer recordings have a lane of their own, so that dictation never waits.


@dataclass(eq=False)
class Order:
    audio: bytes
    seconds: float
    profile: Profile
    decoding: Decoding
    translates: bool = False
    result: Future[Transcript] = field(default_factory=Future)
    dropped: threading.Event = field(default_factory=threading.Event)  # by its client


@dataclass
class _AllDropped:
    orders: Sequence[Order]

    def is_set(self) -> bool:
        return all(order.dropped.is_set() or order.result.done() for order in self.orders)


class Transcriber:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._short, self._long = (queue.SimpleQueue[Order | None]() for _ in range(2))
        lanes = (self._short, _MOST_IN_A_BATCH), (self._long, 1)
        self._threads = [threading.Thread(target=self._serve, args=x, daemon=True) for x in lanes]
        for thread in self._threads:
            thread.start()

    def submit(self, order: Order) -> None:
        (self._short if order.seconds <= _SHORT_SECONDS else self._long).put(order)

    def close(self) -> None:
        for lane, thread in zip((self._short, self._long), self._threads, strict=True):
            lane.put(None)
            thread.join()

    def _serve(self, lane: queue.SimpleQueue[Order | None], most: int) -> None:
        while True:
            taken = [lane.get()]
            with suppress(queue.Empty):
                while len(taken) < most:
                    taken.append(lane.get_nowait())
            orders = [
                request
                for request in taken
                if request and request.result.set_running_or_notify_cancel()
            ]
            for way in dict.fromkeys((order.decoding, order.translates) for order in orders):
                self._transcribe([x for x in orders if (x.decoding, x.translates) == way])
            if None in taken:
                return
            del taken, orders  # Their audio must not wait in memory for the next request.

    def _transcribe(self, orders: Sequence[Order]) -> None:
        results = self.model.transcribe_each(
            [order.audio for order in orders],
            profile=[order.profile for order in orders],
            decoding=orders[0].decoding,
            translate=orders[0].translates,
            cancel=_AllDropped(orders),
        )
        try:
            for order, result in zip(orders, results, strict=False):
                if isinstance(result, AdaptError):
                    order.result.set_exception(result)
                else:
                    order.result.set_result(result)
        except Exception as error:  # The lane must outlive any request.
            left = [order for order in orders if not order.result.done()]
            for order in left:
                if len(left) == 1 or isinstance(error, Cancelled):
                    order.result.set_exception(error)
                else:  # Each alone, so that only the one at fault fails.
                    self._transcribe([order])
