"""What the rows share: the device, its clock, the speech and the commands."""

import gc
import math
import os
import platform
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from io import StringIO
from typing import TypeVar
from unittest import mock

import torch
from torch import Tensor

from adapt.devices import device_named
from adapt.kernels.core import dispatch
from benchmarks.gpu_report.plan import Setting

Result = TypeVar("Result")
Speech = list[tuple[Tensor, str]]  # each utterance's samples at 16 kHz, and its text
_LIBRARIES = "torch", "triton", "lightning", "transformers", "peft", "numba"
_LONGEST_SAMPLES = 25 * 16000


class Bench:
    def __init__(self, setting: Setting) -> None:
        self.device, self.scratch, self.source, self.overrides = setting
        self.deadline = math.inf  # of the row, by `time.time`
        device_named(self.device)

    @property
    def is_rehearsal(self) -> bool:
        """The CPU then stands in for the device, on less work, and its times mean nothing."""
        return not (self.device == "cuda" and torch.cuda.is_available())

    def machine(self) -> str:
        card = "A rehearsal with no GPU" if self.is_rehearsal else torch.cuda.get_device_name()
        return (
            f"# {card}, beside {torch.get_num_threads()} threads of {platform.machine()}\n\n"
            f"{platform.system()}, Python {platform.python_version()}, CUDA {torch.version.cuda}, "
            + ", ".join(f"{name} {_version(name)}" for name in _LIBRARIES)
        )

    @contextmanager
    def running(self, deadline: float) -> Iterator[None]:
        """A row fails if the torch forms had to stand in for Triton's."""
        self.deadline, causes = deadline, list[object]()
        dispatch._triton_failed.clear()
        torch.manual_seed(0)
        try:
            with mock.patch.object(dispatch.log, "warning", lambda _, error: causes.append(error)):
                yield
        finally:
            gc.collect()
        if causes and isinstance(causes[0], Exception):
            raise RuntimeError(f"Triton failed, and torch stood in: {causes[0]!r}") from causes[0]
        torch.cuda.empty_cache()

    def device_answers(self) -> bool:
        """After a fault in a kernel it never does again, in this process."""
        with suppress(RuntimeError):
            return bool(torch.ones(1, device=self.device).add(1).item())
        return False

    def timed(
        self, call: Callable[[], Result], device: str | None = None, repeats: int = 1
    ) -> tuple[float, Result]:
        """The median seconds of calls after a warm-up, and the last result."""
        call()
        runs = [self.timed_once(call, device) for _ in range(1 if self.is_rehearsal else repeats)]
        return statistics.median(seconds for seconds, _ in runs), runs[-1][1]

    def timed_once(
        self, call: Callable[[], Result], device: str | None = None
    ) -> tuple[float, Result]:
        """By the device's events, which also span the host's work between them."""
        if self.is_rehearsal or device == "cpu":
            started = time.perf_counter()
            result = call()
            return time.perf_counter() - started, result
        start, end = (torch.cuda.Event(enable_timing=True) for _ in range(2))
        torch.cuda.synchronize()
        start.record()
        result = call()
        end.record()
        torch.cuda.synchronize()
        return start.elapsed_time(end) / 1000, result

    @cached_property
    def speakers(self) -> list[Speech]:
        """The first eight of the corpus's test set."""
        from benchmarks.networks.speech import audio_of, speakers_of, texts_of

        some = (utterances[:14] for utterances in speakers_of(self.overrides)[:8])
        pairs = (zip(audio_of(x), texts_of(x), strict=True) for x in some)
        return [[pair for pair in one if len(pair[0]) <= _LONGEST_SAMPLES] for one in pairs]

    def command(self, name: str, device: str, *overrides: str) -> None:
        """In this process, where its imports and its compiled code already are."""
        from adapt.cli import commands

        arguments = [name, *self.overrides, *overrides, *self.accelerator(device)]
        with mock.patch.object(sys, "argv", arguments), redirect_stdout(StringIO()):
            try:
                with mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"):
                    getattr(commands, name)()
            except SystemExit as stop:
                raise RuntimeError(f"{name} on {device}: {stop.code}") from stop

    def accelerator(self, device: str) -> list[str]:
        return [f"trainer.accelerator={device}"]


def relative_error(found: Iterable[Tensor], expected: Iterable[Tensor]) -> float:
    """The norm of the difference over that of what is expected, with all tensors as one."""
    ours, theirs = (_joined(tensors) for tensors in (found, expected))
    return float((ours - theirs).norm() / theirs.norm())


def share_of_others(found: Iterable[object], expected: Iterable[object]) -> float:
    return statistics.mean(ours != theirs for ours, theirs in zip(found, expected, strict=True))


def _joined(tensors: Iterable[Tensor]) -> Tensor:
    return torch.cat([tensor.detach().cpu().double().flatten() for tensor in tensors])


def _version(name: str) -> str:
    with suppress(PackageNotFoundError):
        return version(name)
    return "absent"
