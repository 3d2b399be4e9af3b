"""Searching scores that are on a GPU: there, or on the CPU, whichever proves faster."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from torch import Tensor

from adapt.errors import AdaptError
from adapt.kernels.core.threads import parallel_map
from adapt.search import Decoder
from adapt.search.batch_search import BatchSearch
from adapt.search.graph import Graph

log = logging.getLogger(__name__)
Result = TypeVar("Result")
SCORES_AT_ONCE = 1 << 28  # frames by states
_WARM_UP_FRAMES = 5


@dataclass
class DeviceSearch:
    """The first batch is searched both ways, and the faster way then serves."""

    graph: Graph
    decoder: Decoder
    on_device: bool | None = field(default=None, init=False)
    search: BatchSearch | None = field(default=None, init=False)

    def __call__(
        self,
        scores: Tensor,
        lengths: Sequence[int],
        alone: Callable[[Tensor], Result],
        together: Callable[[BatchSearch, Tensor, Sequence[int]], list[Result]],
    ) -> list[Result]:
        """`alone` searches one utterance's scores on the CPU, and `together` all on the device."""
        if self.search is None and self.on_device is not False:
            try:
                self.search = BatchSearch(self.graph, self.decoder, scores.device)
            except AdaptError as error:
                log.info("The search stays on the CPU, since %s", error)
                self.on_device = False

        def run(on_device: bool, scores: Tensor, lengths: Sequence[int]) -> list[Result]:
            if on_device and self.search:
                return together(self.search, scores, lengths)
            return parallel_map(alone, scores.cpu().split(list(lengths)))

        if self.on_device is not None:
            return run(self.on_device, scores, lengths)
        seconds, found = {}, {}
        for on_device in (True, False):
            run(on_device, first := scores[:_WARM_UP_FRAMES], [len(first)])  # Both compile.
            started = time.perf_counter()
            found[on_device] = run(on_device, scores, lengths)
            seconds[on_device] = time.perf_counter() - started
        self.on_device = seconds[True] < seconds[False]
        log.info(
            "Searching the first batch took %.2f s on the GPU and %.2f s on the CPU: using the %s",
            *(seconds[True], seconds[False], "GPU" if self.on_device else "CPU"),
        )
        return found[self.on_device]
