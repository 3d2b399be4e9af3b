"""whisper_streaming, of ÚFAL, in the place of a stream of ours.

Its `whisper_online.py` must be on the path. It runs on faster-whisper at 8 bits, with its own
settings, and hears again when as much audio has come as the last time took, but at least 0.4 s.
"""

import time
from importlib import import_module

from torch import Tensor

import adapt
from benchmarks.networks.runtimes import stock_faster_whisper
from benchmarks.networks.speech import RATE

_LEAST_STEP = 0.4


class PeerStream:
    def __init__(self, source: str) -> None:
        online = import_module("whisper_online")
        loader = {"load_model": lambda *_: stock_faster_whisper(source)}
        recogniser = type("OnCpu", (online.FasterWhisperASR,), loader)("en", source)
        self._processor, self._update = online.OnlineASRProcessor(recogniser), adapt.Update()
        self._waiting, self._step = 0.0, _LEAST_STEP

    def feed(self, samples: Tensor) -> adapt.Update:
        self._processor.insert_audio_chunk(samples.numpy())
        self._waiting += len(samples) / RATE
        if self._waiting >= self._step:
            self._hear()
        return self._update

    def finish(self) -> adapt.Transcript:
        if self._waiting:
            self._hear()
        return adapt.Transcript(self._update.final + self._update.partial, "en", (), 0.0)

    def _hear(self) -> None:
        started, (*_, new) = time.monotonic(), self._processor.process_iter()
        partial = "".join(word for *_, word in self._processor.transcript_buffer.complete())
        self._update = adapt.Update(self._update.final + new, partial)
        self._waiting, self._step = 0.0, max(_LEAST_STEP, time.monotonic() - started)
