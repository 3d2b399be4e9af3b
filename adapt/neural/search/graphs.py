"""Running a search's step as a CUDA graph, which spares the host its hundreds of launches."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import torch

log = logging.getLogger(__name__)
_capturing = threading.Lock()  # A process can capture one graph at a time.
_of_thread = threading.local()


class RepeatedStep:
    """A `step` that has fixed shapes, reads nothing back, and writes only into its own buffers.

    On CUDA its first call is also captured, and the later ones replay that. Anywhere else, or if
    the capture fails, it is simply called.
    """

    def __init__(self, step: Callable[[], None], device: torch.device) -> None:
        self._step, self._device = step, device
        self._wants_graph = can_capture(device)
        self.graph: torch.cuda.CUDAGraph | None = None

    def __call__(self) -> None:
        if self.graph is not None:
            self.graph.replay()
        elif self._wants_graph:
            self._wants_graph = False
            self._step_and_capture()
        else:
            self._step()

    def _step_and_capture(self) -> None:
        """The real step runs on the stream of the capture, so that libraries set themselves up."""
        main, side = torch.cuda.current_stream(self._device), _side_stream(self._device)
        with _capturing, torch.cuda.stream(side):
            side.wait_stream(main)
            self._step()
            self.graph = self._captured()
            main.wait_stream(side)

    def _captured(self) -> "torch.cuda.CUDAGraph | None":
        """A thread's graphs run one after another, so each takes over the memory of the last."""
        graph, latest = torch.cuda.CUDAGraph(), vars(_of_thread)
        earlier = latest.pop(str(self._device), None)
        try:
            graph.capture_begin(earlier and earlier.pool(), capture_error_mode="thread_local")
            self._step()
            graph.capture_end()
        except RuntimeError as error:
            with suppress(RuntimeError):
                graph.capture_end()
            log.info("The search runs without a CUDA graph: %s", str(error).partition("\n")[0])
            return None
        latest[str(self._device)] = graph
        return graph


def can_capture(device: torch.device) -> bool:
    return device.type == "cuda" and torch.cuda.is_available()


@cache
def _side_stream(device: torch.device) -> "torch.cuda.Stream":
    return torch.cuda.Stream(device)
