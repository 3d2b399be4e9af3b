"""Splitting a CPU run's time into what a GPU would take over, and what would stay on the host."""

import pkgutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from importlib import import_module
from typing import Any, ClassVar
from unittest import mock

from lightning.pytorch import Callback, Trainer
from numba.core.registry import CPUDispatcher
from torch import Tensor
from torch.overrides import TorchFunctionMode

import adapt.kernels
from adapt.neural.audio.voice_activity import VoiceDetector
from adapt.recipes.gmm.viterbi_training import ViterbiTraining
from adapt.recipes.neural import corpus_clips

LAUNCH_SECONDS = 1e-5  # What the host is taken to spend on starting any one operation.
# Compiled loops with no form for a GPU.
_HOST_LOOPS = {"descend", "phone_paths", "longest_path", "fewest_errors", "suppression_gains"}
_FILTERBANK = "fill_energies"  # The rest of its pass reads audio, which is the host's work.


class DeviceClock(TorchFunctionMode):
    """Counts the torch operations and compiled loops of a pass's steps, less a launch for each.

    The filterbank and the update that ends an iteration of EM count too. All else is the host's:
    Python, NumPy, files, graph building, what happens between passes, and steps whose batches hold
    neither tensors nor the numbers of utterances. It needs one thread, and no other load.
    """

    running: ClassVar["DeviceClock"]

    def __init__(self) -> None:
        super().__init__()
        self.in_step, self.seconds = False, Counter[str]()
        DeviceClock.running = self

    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), named: Any = None
    ) -> Any:
        return self.timed("torch", function, *arguments, **(named or {}))

    def timed(self, kind: str, call: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        if not self.in_step:
            return call(*arguments, **named)
        self.in_step, started = False, time.perf_counter()  # Nothing inside counts twice.
        try:
            return call(*arguments, **named)
        finally:
            spent, self.in_step = time.perf_counter() - started, True
            self.seconds[kind] += max(0, spent - LAUNCH_SECONDS)  # type: ignore[assignment]


class _TimedLoop(CPUDispatcher):
    def __call__(self, *arguments: Any) -> Any:
        clock = DeviceClock.running
        in_step, clock.in_step = clock.in_step, clock.in_step or self.__name__ == _FILTERBANK
        try:
            return clock.timed("loops", super().__call__, *arguments)
        finally:
            clock.in_step = in_step


def _on_the_host(module: object, name: str) -> AbstractContextManager[object]:
    """Inside, all of this function's work is the host's, its torch operations too."""
    function = getattr(module, name)

    def untimed(*arguments: Any) -> Any:
        with mock.patch.object(DeviceClock.running, "in_step", False):
            return function(*arguments)

    return mock.patch.object(module, name, untimed)


@contextmanager
def device_clock() -> Iterator[DeviceClock]:
    """Commands inside need `trainer._target_=benchmarks.device_clock.trainer`."""
    names = (
        module.name for module in pkgutil.walk_packages(adapt.kernels.__path__, "adapt.kernels.")
    )
    loops = [
        value
        for name in names
        if name.endswith("_cpu")
        for value in vars(import_module(name)).values()
        if isinstance(value, CPUDispatcher) and value.__name__ not in _HOST_LOOPS
    ]
    for loop in loops:
        loop.__class__ = _TimedLoop
    try:
        with (
            DeviceClock() as clock,
            _on_the_host(corpus_clips, "hear"),
            _on_the_host(VoiceDetector, "feed"),
        ):
            yield clock
    finally:
        for loop in loops:
            loop.__class__ = CPUDispatcher


class _Steps(Callback):
    def on_predict_batch_start(self, trainer: Any, module: Any, batch: Any, *_: Any) -> None:
        content = getattr(batch, "batch", batch)
        DeviceClock.running.in_step = isinstance(content, Tensor | range) or hasattr(content, "to")

    def on_predict_batch_end(self, *_: Any) -> None:
        DeviceClock.running.in_step = False

    def on_train_batch_start(self, *arguments: Any) -> None:
        self.on_predict_batch_start(*arguments)

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.on_predict_batch_end()

    def on_train_epoch_end(self, trainer: Any, module: Any) -> None:
        """Lightning calls the module's own hook after this one."""
        DeviceClock.running.in_step = isinstance(module, ViterbiTraining)

    def on_train_epoch_start(self, *_: Any) -> None:
        self.on_predict_batch_end()

    def on_train_end(self, *_: Any) -> None:
        self.on_predict_batch_end()


def trainer(callbacks: Any = (), **options: Any) -> Trainer:
    return Trainer(callbacks=[*callbacks, _Steps()], **options)
