"""Changes of a network's weights: attached for training, folded in for use, and always undone."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from adapt.errors import AdaptError


@dataclass(frozen=True)
class Changes:
    """By layer, `low_rank` factors (A, B): W + B A, with A (rank, inputs) and B (outputs, rank).

    That is LoRA (Hu et al., 2021). By parameter, `replaced` has whole new values.
    """

    low_rank: dict[str, tuple[Tensor, Tensor]] = field(default_factory=dict)
    replaced: dict[str, Tensor] = field(default_factory=dict)

    @classmethod
    def starting_low_rank(cls, layers: Mapping[str, nn.Linear], rank: int, seed: int) -> Self:
        """A is random and B is zero, so nothing is changed yet."""
        generator = torch.Generator().manual_seed(seed)

        def factors(layer: nn.Linear) -> tuple[Tensor, Tensor]:
            down = torch.randn(rank, layer.in_features, generator=generator)
            up = layer.weight.new_zeros(layer.out_features, rank)
            return (down / layer.in_features**0.5).to(layer.weight), up

        return cls({name: factors(layer) for name, layer in layers.items()})

    def __bool__(self) -> bool:
        return bool(self.low_rank or self.replaced)

    def tensors(self) -> list[Tensor]:
        return [*(x for pair in self.low_rank.values() for x in pair), *self.replaced.values()]

    def then(self, later: "Changes") -> "Changes":
        """Both, where `later` was found with these folded in."""
        low_rank = {n: x for n, x in self.low_rank.items() if f"{n}.weight" not in later.replaced}
        for name, (down, up) in later.low_rank.items():
            if name in low_rank:
                earlier_down, earlier_up = low_rank[name]
                down, up = torch.cat([earlier_down, down]), torch.cat([earlier_up, up], dim=1)
            low_rank[name] = down, up
        return Changes(low_rank, self.replaced | later.replaced)

    def is_finite(self) -> bool:
        return all(bool(tensor.isfinite().all()) for tensor in self.tensors())

    @contextmanager
    def attached(self, model: nn.Module) -> Iterator[None]:
        """Inside, gradients of the model's outputs reach these tensors."""
        with ExitStack() as undo:
            for name, factors in self.low_rank.items():
                hook = partial(_add_low_rank, *factors)
                undo.enter_context(model.get_submodule(name).register_forward_hook(hook))
            undo.enter_context(_swapped(model, self.replaced))
            yield

    @contextmanager
    def folded(self, model: nn.Module) -> Iterator[None]:
        """Inside, the model is an ordinary one with the changed weights."""
        with _swapped(model, {n: nn.Parameter(x, False) for n, x in self._weights(model).items()}):
            yield

    def make_permanent(self, model: nn.Module, origin: str) -> None:
        """`origin` names the file that the changes came from, should they not fit."""
        try:
            for name, value in self._weights(model).items():
                own = model.get_parameter(name)
                own.data = value.to(own).view(own.shape)
        except (AttributeError, RuntimeError) as error:
            raise AdaptError(f"{origin} does not fit its model: {error}") from None

    def _weights(self, model: nn.Module) -> dict[str, Tensor]:
        weights = {name: value.detach() for name, value in self.replaced.items()}
        for layer, (down, up) in self.low_rank.items():
            start = weights.get(name := f"{layer}.weight", model.get_parameter(name))
            weights[name] = start.addmm(up.to(start), down.to(start)).detach()
        return weights


def _add_low_rank(
    down: Tensor, up: Tensor, _: nn.Module, inputs: tuple[Tensor, ...], output: Tensor
) -> Tensor:
    return output + linear(linear(inputs[0], down), up)


@contextmanager
def _swapped(model: nn.Module, weights: Mapping[str, Tensor]) -> Iterator[None]:
    """The model's own tensors are set aside, never written to."""
    with ExitStack() as undo:
        for name, value in weights.items():
            owner, _, own_name = name.rpartition(".")
            table = model.get_submodule(owner)._parameters
            undo.callback(table.__setitem__, own_name, table[own_name])
            table[own_name] = value  # type: ignore[assignment]
        yield
