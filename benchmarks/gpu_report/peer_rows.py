"""Our search and our tuning beside transformers' `generate` and PEFT's LoRA, on the same card."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import cycle, islice
from typing import Any

import torch
from torch import Tensor

import adapt
from adapt.neural.core.clips import Clip
from adapt.neural.methods.building import method_of
from benchmarks.gpu_report.bench import Bench
from benchmarks.gpu_report.findings import Finding, agreement, speed
from benchmarks.gpu_report.random_whisper import TOKENS, random_whisper
from benchmarks.networks.speech import RATE

_BEAMS, _GOAL = 5, 3


def generate(bench: Bench, shape: str) -> Iterator[Finding]:
    """Full windows, in which we have no padding to skip. Only ours also finds the words' times."""
    model, cpu = _models(bench, shape)
    speech = torch.cat([samples for speaker in bench.speakers for samples, _ in speaker])
    full = speech[: len(speech) // (30 * RATE) * 30 * RATE].split(30 * RATE)
    windows = list(islice(cycle(full), 1 if bench.is_rehearsal else 16))
    peer = model._source.model(model._network.dtype).to(bench.device)

    def ours(model: adapt.Model, windows: list[Tensor]) -> list[str]:
        audio = [(samples, RATE) for samples in windows]
        found = model.transcribe(audio, language="en", beams=_BEAMS, guard=False)
        return [transcript.text for transcript in found]

    def theirs() -> list[str]:
        network, arrays = model._network, [samples.numpy() for samples in windows]
        where = "cpu" if bench.is_rehearsal else bench.device
        inputs = network.extractor(arrays, sampling_rate=RATE, return_tensors="pt", device=where)
        # Its beams would otherwise go on after the text's end, in the hope of a better one.
        most = {} if _is_real(bench, shape) else {"max_new_tokens": TOKENS + 1}
        features = inputs.input_features.to(bench.device, network.dtype)
        tokens = peer.generate(features, language="en", num_beams=_BEAMS, **most)
        return [network.tokens.text(row) for row in tokens.tolist()]  # type: ignore[operator, union-attr]

    seconds, found = bench.timed(partial(ours, model, windows))
    peer_seconds, expected = bench.timed(theirs)
    if not _is_real(bench, shape):
        lengths = {len(text.split()) for text in (*found, *expected)}
        yield agreement("tokens beyond the fixed number", max(abs(x - TOKENS) for x in lengths), 0)
    what = f"{len(windows)} windows of 30 s, {_BEAMS} beams, {model._network.dtype}"
    yield speed(what, seconds, "`generate`", peer_seconds, _GOAL)
    cpu_seconds = bench.timed_once(partial(ours, cpu, windows[:1]), "cpu")[0]
    yield speed("a window", seconds / len(windows), "the CPU, on one alone,", cpu_seconds)


def lora(bench: Bench, shape: str) -> Iterator[Finding]:
    """The peer is that of `benchmarks.networks.lora_peer`, on the same clips for as many passes."""
    from benchmarks.networks.lora_peer import peer

    model, cpu = _models(bench, shape)
    speech = [pair for speaker in bench.speakers for pair in speaker][
        : 1 if bench.is_rehearsal else 40
    ]
    method = method_of(adapt.TuningSettings(epochs=1))
    dtype = method.dtype_for(model._network)

    def ours(model: adapt.Model, count: int) -> None:
        network = model._network.view(language="en")
        method(network, [Clip(x.to(network.device), text) for x, text in speech[:count]])

    stock: Any = model._network.view(language="en")
    stock.model = model._source.model(dtype).to(bench.device)  # with torch's own layers

    def theirs(count: int) -> None:
        audio, texts = zip(*speech[:count], strict=True)
        peer(stock, method, audio, texts, "0.001:1")

    times = []
    for tune in (partial(ours, model), theirs):
        if not bench.is_rehearsal:
            tune(4)  # a warm-up
        times.append(bench.timed_once(partial(tune, len(speech)))[0])
    yield speed(f"a pass over {len(speech)} clips, {dtype}", times[0], "PEFT", times[1], _GOAL)
    few = min(3, len(speech))
    cpu_seconds = bench.timed_once(partial(ours, cpu, few), "cpu")[0]
    yield speed("a clip", times[0] / len(speech), f"the CPU, on {few},", cpu_seconds / few)


def _is_real(bench: Bench, shape: str) -> bool:
    return shape == "tiny" and bool(bench.source)


@lru_cache(1)
def _models(bench: Bench, shape: str) -> tuple[adapt.Model, adapt.Model]:
    """On the device and on the CPU, each in the precision that it takes by default."""
    is_real = _is_real(bench, shape)
    source = str(bench.source if is_real else random_whisper(bench.scratch, shape, bench.device))
    model = adapt.load(source, device=bench.device)
    return model, model if bench.device == "cpu" else adapt.load(source, device="cpu")
