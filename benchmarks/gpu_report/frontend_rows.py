"""The frontend's features, and their gradients for the audio and for its own weights."""

import copy
from collections.abc import Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from adapt import Frontend
from benchmarks.gpu_report.bench import Bench, relative_error
from benchmarks.gpu_report.findings import Finding, agreement, speed

_CHAINS: dict[str, dict[str, dict[str, Any]]] = {
    "basis CMLLR": {"basis_cmllr": {"gaussians": 32, "size": 30}},
    "noise": {"reconstruct": {"clusters": 2, "estimator": None}, "mvn": {"classes": 2}},
    "iVectors": {"ivector_rdlt": {"size": 5, "gaussians": 8}},
}


def forwards_and_backwards(bench: Bench) -> Iterator[Finding]:
    """A choice among Gaussians can fall the other way, so the gradients are given some room."""
    pairs = [(x, str(number)) for number, one in enumerate(bench.speakers) for x, _ in one[:4]]
    audio, speakers = [samples for samples, _ in pairs], [speaker for _, speaker in pairs]
    batch = audio[: 4 if bench.is_rehearsal else 32]
    inputs = pad_sequence(batch, True), torch.tensor(list(map(len, batch)))
    for name, settings in _CHAINS.items():
        frontend = Frontend.fit(audio, list(settings), speakers=speakers, settings=settings)
        moved, there = (
            copy.deepcopy(frontend).to(bench.device),
            [x.to(bench.device) for x in inputs],
        )
        seconds, found = bench.timed(partial(_step, moved, *there), repeats=3)
        cpu_seconds, expected = bench.timed(partial(_step, frontend, *inputs), "cpu")
        for part, most in (("features", 0.01), ("gradients", 0.1)):
            error = relative_error(found[part], expected[part])
            yield agreement(f"{name}: difference of the {part}", error, most)
        yield speed(f"{name}: both ways, {len(batch)} utterances", seconds, "the CPU", cpu_seconds)


def _step(frontend: Frontend, waveforms: Tensor, lengths: Tensor) -> dict[str, list[Tensor]]:
    inputs = [
        waveforms.detach().requires_grad_(),
        *(x for x in frontend.parameters() if x.requires_grad),
    ]
    features = frontend(inputs[0], lengths)[0]
    gradients = torch.autograd.grad(features.sin().sum(), inputs, allow_unused=True)
    return {"features": [features], "gradients": [x for x in gradients if x is not None]}
