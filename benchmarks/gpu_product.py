"""The part of `gpu_report` that uses Whisper as an app does: from Python, and by the server."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import torch
from torch import Tensor

import adapt
from adapt.neural.families.whisper import search
from adapt.neural.families.whisper.fixed_search import FixedSearch
from benchmarks.measure import timed
from benchmarks.networks.serving import serving, wav_of
from benchmarks.networks.speech import RATE

_CLIENTS = 8
Heard = tuple[float, list[str]]  # wall seconds, and each utterance's text


class Use(NamedTuple):
    name: str
    seconds: float  # on the device
    cpu_seconds: float  # of the same on the CPU, in float32
    differing: int  # utterances whose text is not the CPU's
    of: int


class Product:
    """One speaker's utterances, heard in each way. The server may make the folder `scratch`."""

    def __init__(
        self, source: str, audio: Sequence[Tensor], texts: Sequence[str], scratch: Path
    ) -> None:
        self.source, self.texts, self.scratch = source, texts, scratch
        self.audio = [(samples, RATE) for samples in audio]

    def uses(self, device: str, compiler: str = "inductor") -> list[Use]:
        """One that fails has its kind of error in its name, since the message may name files."""
        heard = cache(partial(self.transcribed, "cpu", "float32"))
        enrolled = cache(partial(self.enrolled, "cpu", "float32"))
        ways: dict[str, tuple[Callable[[], Heard], Callable[[], Heard]]] = {}
        for dtype in ("float32", "bfloat16", "float16"):
            ways[f"Transcribe in {dtype}"] = partial(self.transcribed, device, dtype), heard
            ways[f"Enrol in {dtype}"] = partial(self.enrolled, device, dtype), enrolled
        ways["Transcribe with a compiled step"] = partial(self.compiled, device, compiler), heard
        ways[f"Serve {_CLIENTS} clients"] = partial(self.served, device), heard
        uses = []
        for name, (on_device, on_cpu) in ways.items():
            cpu_seconds, expected = on_cpu()
            try:
                seconds, found = on_device()
            except Exception as error:  # The other rows are still worth having.
                print(f"{name} failed: {error}")
                name, seconds, found = f"{name}: {type(error).__name__}", float("nan"), []
            differing = len(expected) - sum(map(str.__eq__, found, expected))
            uses.append(Use(name, seconds, cpu_seconds, differing, len(expected)))
        return uses

    def transcribed(self, device: str, dtype: str) -> Heard:
        model = adapt.load(self.source, device=device, dtype=dtype)
        return _second_call(partial(self._texts, model))

    def enrolled(self, device: str, dtype: str) -> Heard:
        """The time is that of the enrolment with its verdict, and the texts are the profile's."""
        model = adapt.load(self.source, device=device, dtype=dtype)
        speech = list(zip(self.audio, self.texts, strict=True))
        enroll = partial(model.enroll, speech, language="en", verify=False)
        seconds, profile = timed(enroll, time.perf_counter)
        return seconds, self._texts(model, profile)

    def compiled(self, device: str, compiler: str) -> Heard:
        step = torch.compile(FixedSearch.step, backend=compiler, fullgraph=True)
        with (
            mock.patch.object(FixedSearch, "step", step),
            mock.patch.object(search, "runs_ahead", return_value=True),
        ):
            return self.transcribed(device, "float32")

    def served(self, device: str) -> Heard:
        places = f"source={self.source}", f"profiles={self.scratch}"
        files = [wav_of(samples) for samples, _ in self.audio]
        with (
            serving(*places, f"device={device}", "dtype=float32") as (client, _),
            ThreadPoolExecutor(_CLIENTS) as pool,
        ):
            ask = partial(client.audio.transcriptions.create, model="whisper-1", language="en")
            return _second_call(lambda: list(pool.map(lambda file: ask(file=file).text, files)))

    def _texts(self, model: adapt.Model, profile: adapt.Profile | None = None) -> list[str]:
        return [own.text for own in model.transcribe(self.audio, profile=profile, language="en")]


def table_of(uses: Sequence[Use]) -> list[str]:
    rows = (
        f"| {name} | {ours:.1f} | {theirs:.1f} | {theirs / ours:.1f} | {differing} of {count} |"
        for name, ours, theirs, differing, count in uses
    )
    head = "| Use | Device, s | CPU in float32, s | Times faster | Utterances with other words |"
    return [head, "|---|---|---|---|---|", *rows]


def _second_call(hear: Callable[[], list[str]]) -> Heard:
    """The first pays for compiling, and for the device's start."""
    hear()
    return timed(hear, time.perf_counter)
