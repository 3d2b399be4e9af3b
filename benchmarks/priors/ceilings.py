"""How much a basis could gain at best: its coefficients are fitted to the scored speech itself.

    python -m benchmarks.priors.ceilings 16,8,5 9,15,6 gradients changes experts PRIOR data=[...]

The first strides choose training speakers, and the second speakers of dev. Each has 20 s of speech.
The figure is the loss a token, which is far steadier than errors on so little speech.

    gradients  the mean and the principal components of the training speakers' gradients
    changes    the same of the changes that `tune` makes for them
    experts    those changes themselves, with non-negative weights (Zhang et al., 2012)
    PRIOR      the terms of a trained prior, from the average speaker's coefficients
"""

import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from random import Random

import torch
from torch import Tensor

from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.methods.building import method_of
from adapt.neural.source import NetworkSource
from adapt.neural.speakers.curvature import weight_gradients
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.networks.speech import RATE
from benchmarks.priors.gains import SOURCE
from benchmarks.priors.newcomers import Newcomer, newcomers_of

_SECONDS, _COMPONENTS, _EVALUATIONS = 20, 11, 12
Attach = Callable[[Tensor], Speaker]


def clips_of(network: Network, newcomer: Newcomer) -> list[Clip]:
    speech, seconds = [], 0.0
    for samples, text in newcomer.speech([*newcomer.scored, *newcomer.enrolment][:10]):
        if seconds < _SECONDS and len(samples) <= _SECONDS * RATE:
            speech.append((samples, text))
            seconds += len(samples) / RATE
    audio, texts = zip(*speech, strict=True)
    return [Clip(x, y) for x, y in zip(audio, network.in_own_style(audio, texts), strict=True) if y]


def fitted(network: Network, clips: Sequence[Clip], start: Tensor, attach: Attach) -> Tensor:
    """The nats at the `start`, the least that L-BFGS finds, and the count of tokens."""
    coefficients, seen = start.clone().requires_grad_(), []
    optimiser = torch.optim.LBFGS(
        [coefficients], max_eval=_EVALUATIONS, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimiser.zero_grad()
        costs = network.costs([[x] for x in clips], UNCHANGED, Random(0), attach(coefficients))
        costs.mean().backward()
        seen.append((costs.nats.sum().item(), costs.tokens.sum().item()))
        return costs.mean()

    optimiser.step(loss)
    return torch.tensor([seen[0][0], *min(seen)])


def principal(bank: Tensor) -> Tensor:
    """(1 + components, weights): the rows' mean, and one deviation along each component."""
    mean = bank.mean(0, keepdim=True)
    directions = torch.linalg.eigh((centred := bank - mean) @ centred.T)[1][:, -_COMPONENTS:]
    return torch.cat([mean, directions.T @ centred / len(bank) ** 0.5])


def main(training: str, scored: str, *arguments: str) -> None:
    keep_freed_memory()
    overrides = [argument for argument in arguments if "=" in argument]
    network = NetworkSource(SOURCE).load("en")
    layers = {name: x for name, x in network.linear_layers().items() if "encoder." in name}
    speakers = [clips_of(network, newcomer) for newcomer in newcomers_of(overrides, "dev", scored)]

    @cache
    def teachers() -> list[list[Clip]]:
        chosen = {x.speaker: x for x in newcomers_of(overrides, "train", training)}
        return [clips_of(network, newcomer) for newcomer in chosen.values()]

    @cache
    def changes() -> Tensor:
        found = (
            method_of(network.defaults.tuning)(network, x).speaker.changes.low_rank
            for x in teachers()
        )
        return torch.stack(
            [torch.cat([(x[n][1] @ x[n][0]).ravel() for n in layers]) for x in found]
        )

    def gradients() -> Tensor:
        """Each is turned downhill, and made as long as a tenth of the mean change."""
        found = (weight_gradients(network, clips)[0] for clips in teachers())
        bank = torch.stack(
            [torch.cat([by_layer[name].ravel() for name in layers]) for by_layer in found]
        )
        return -0.1 * changes().mean(0).norm() * bank / bank.norm(dim=1, keepdim=True)

    def moved(change: Tensor) -> Speaker:
        parts = change.split([layer.weight.numel() for layer in layers.values()])
        pairs = zip(layers.items(), parts, strict=True)
        weights = {f"{name}.weight": x.weight + y.view_as(x.weight) for (name, x), y in pairs}
        return Speaker(Changes(replaced=weights))

    def form_of(row: str) -> tuple[Tensor, Attach]:
        if row == "experts":
            return torch.zeros(len(bank := changes())), lambda x: moved(x.exp() / len(x) @ bank)
        if row in ("changes", "gradients"):
            basis = principal(changes() if row == "changes" else gradients())
            return torch.eye(len(basis))[0], lambda x: moved(x @ basis)
        if (space := NetworkSource(SOURCE, Path(row)).space()) is None or not space.centred:
            sys.exit(f"{row} was not trained on the frozen network")
        return space.average(), lambda x: Speaker(space=space, coefficients=x[None])

    with torch.no_grad():
        costs = [
            network.costs([[x] for x in speaker], UNCHANGED, Random(0)) for speaker in speakers
        ]
    nats, tokens = (
        sum(float(part.sum()) for part in column) for column in zip(*costs, strict=True)
    )
    print(f"stock: {nats / tokens:.3f} nats, on {tokens:.0f} tokens", flush=True)
    for row in (argument for argument in arguments if "=" not in argument):
        start, attach = form_of(row)
        first, least, _ = sum(fitted(network, clips, start, attach) for clips in speakers) / tokens  # type: ignore[misc]
        print(f"{row}: {len(start)} coefficients, {first:.3f} to {least:.3f} nats", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
