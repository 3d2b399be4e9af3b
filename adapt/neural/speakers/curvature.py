"""The directions in which each layer's weights matter most, as learnt from the training speakers.

A linear layer's Fisher matrix is taken to be the Kronecker product of two covariances: that of its
inputs, and that of the gradients of its outputs (Martens and Grosse, 2015). Of each, only the
strongest directions are kept, from a sketch that adds over batches (Tropp et al., 2017).
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Self

import torch
from torch import Tensor, nn

from adapt.lazy import runs
from adapt.learnt import Learnt
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Clip
from adapt.neural.core.linear import weight_of
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.records import Statistics

_SECONDS_AT_ONCE = 20.0  # of audio in a backward pass
_SIDES = "inputs", "outputs"


@dataclass(frozen=True)
class Sketch(Statistics):
    """Of a covariance C (D, D): its product with a fixed random matrix, and its trace."""

    product: Tensor  # (D, rank)
    trace: Tensor

    @staticmethod
    def probe(size: int, rank: int) -> Tensor:
        return torch.randn(size, min(size, rank), generator=torch.Generator().manual_seed(0))

    def directions(self, damping: float) -> Tensor:
        """V (D, rank), for which I - V V' is proportional to (C / c + damping I)^-1.

        c is the mean eigenvalue. Those beyond the rank are all taken to be equal.
        """
        size, rank = self.product.shape
        product = self.product.double() * size / self.trace.clamp(min=1e-30)
        core = self.probe(size, rank).to(product).T @ product
        values, vectors = torch.linalg.eigh((core + core.T) / 2)
        roots = values.where(values > 1e-6 * values[-1].abs(), torch.inf).rsqrt()
        vectors, singular, _ = torch.linalg.svd(product @ vectors * roots, full_matrices=False)
        strong = singular.square()
        rest = (size - strong.sum()).clamp(min=0) / (size - rank) if size > rank else 0.0
        return (vectors * (1 - (rest + damping) / (strong + damping)).clamp(min=0).sqrt()).float()


@dataclass(frozen=True)
class Sketches(Statistics):
    """For each of a network's linear layers, that of its inputs and then that of its outputs."""

    sides: tuple[Sketch, ...]


def weight_gradients(network: Network, clips: Sequence[Clip]) -> tuple[dict[str, Tensor], Tensor]:
    """By linear layer, the gradient of the clips' `margin_loss`; and that loss."""
    layers = network.linear_layers()
    names = (f"{layer}.weight" for layer in layers)
    weights = {name: weight_of(network.model, name).detach().requires_grad_() for name in names}
    ordered, loss = sorted(clips, key=lambda clip: len(clip.samples)), 0.0
    lengths = (len(clip.samples) / network.rate for clip in ordered)
    in_full = torch.autocast(network.device.type, enabled=False)  # Nothing scales the gradients.
    with torch.enable_grad(), in_full:
        view = network.as_speaker(Speaker(Changes(replaced=weights)))
        for batch in runs(ordered, lengths, _SECONDS_AT_ONCE):
            (of_batch := view.margin_loss(batch)).backward(inputs=list(weights.values()))
            loss += of_batch.detach()  # type: ignore[assignment]
    found = (torch.zeros_like(x) if x.grad is None else x.grad for x in weights.values())
    return dict(zip(layers, found, strict=True)), torch.as_tensor(loss)


def sketch(network: Network, clips: Sequence[Clip], rank: int) -> Sketches:
    with _sketching(network.linear_layers(), rank) as sides:
        weight_gradients(network, clips)
    return Sketches(tuple(sides))


class Curvature(Learnt):
    """By layer, the directions of both sides, and how strong a training speaker's gradient was."""

    strengths: Tensor  # (layers,): the mean of g' F^-1 g, for a second of speech
    loss: Tensor  # of a second of that speech

    def __init__(self, layers: Sequence[str], directions: Sequence[Tensor]) -> None:
        super().__init__()
        self.layers = list(layers)
        for index, basis in enumerate(directions):
            self.register_buffer(f"{_SIDES[index % 2]}_{index // 2}", basis)
        self._reserve("strengths", "loss")

    @classmethod
    def stored(cls, layers: Sequence[str], tensors: Mapping[str, Tensor]) -> Self:
        curvature = cls(layers, [torch.empty(0) for _ in range(2 * len(layers))])
        curvature.load_state_dict(tensors)
        return curvature

    def solve(self, gradients: Mapping[str, Tensor]) -> tuple[list[Tensor], Tensor]:
        """For each layer's gradient g (outputs, inputs): F^-1 g up to a factor, and g' times it."""
        solved = []
        for index, name in enumerate(self.layers):
            inputs, outputs = (self.get_buffer(f"{side}_{index}") for side in _SIDES)
            with torch.autocast(inputs.device.type, enabled=False):
                half = gradients[name].addmm(gradients[name] @ inputs, inputs.T, alpha=-1)
                solved.append(half.addmm_(outputs, outputs.T @ half, alpha=-1))
        pairs = zip(self.layers, solved, strict=True)
        return solved, torch.stack(
            [(gradients[name] * direction).sum() for name, direction in pairs]
        )


@contextmanager
def _sketching(layers: Mapping[str, nn.Linear], rank: int) -> Iterator[list[Sketch]]:
    """An input counts by the size of its output's gradient, so padding counts for little."""

    def add(side: Sketch, rows: Tensor) -> None:
        side.product.addmm_(rows.T, rows @ probes[rows.shape[1]])
        side.trace.add_(rows.square().sum())

    def watch(place: int, _: nn.Module, given: tuple[Tensor, ...], output: Tensor) -> None:
        def on_gradient(gradient: Tensor) -> None:
            inputs, outputs = (x.detach().flatten(0, -2).float() for x in (given[0], gradient))
            add(sides[place], inputs * outputs.norm(dim=1, keepdim=True))
            add(sides[place + 1], outputs)

        output.register_hook(on_gradient)

    sizes = [size for x in layers.values() for size in (x.in_features, x.out_features)]
    device = next(iter(layers.values())).weight.device
    probes = {size: Sketch.probe(size, rank).to(device) for size in set(sizes)}
    sides = [Sketch(torch.zeros_like(probes[n]), probes[n].new_zeros(())) for n in sizes]
    with ExitStack() as hooks:
        for index, layer in enumerate(layers.values()):
            hooks.enter_context(layer.register_forward_hook(partial(watch, 2 * index)))
        yield sides
