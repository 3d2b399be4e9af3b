"""Changes of a network's weights: attached for training, folded in for use, and always undone."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Self, cast

import torch
from torch import Tensor, nn
from torch.nn.functional import linear
from torch.utils.hooks import RemovableHandle

from adapt.errors import AdaptError
from adapt.transformers_internals import reads_weights_itself

_FACTORS = ".lora_A", ".lora_B"


@dataclass(frozen=True, eq=False)
class Changes:
    """By layer, `low_rank` factors (A, B): W + B A, with A (rank, inputs) and B (outputs, rank).

    That is LoRA (Hu et al., 2021). By parameter, `replaced` has whole new values.
    """

    low_rank: dict[str, tuple[Tensor, Tensor]] = field(default_factory=dict)
    replaced: dict[str, Tensor] = field(default_factory=dict)

    @classmethod
    def starting_low_rank(cls, layers: Mapping[str, nn.Linear], rank: int, seed: int) -> Self:
        """A is random and B is zero, so nothing is changed yet. Both are float32."""
        generator = torch.Generator().manual_seed(seed)

        def factors(layer: nn.Linear) -> tuple[Tensor, Tensor]:
            down = torch.randn(rank, layer.in_features, generator=generator)
            up = torch.zeros(layer.out_features, rank, device=layer.weight.device)
            return (down / layer.in_features**0.5).to(up), up

        return cls({name: factors(layer) for name, layer in layers.items()})

    def __bool__(self) -> bool:
        return bool(self.low_rank or self.replaced)

    def tensors(self) -> list[Tensor]:
        return [*(x for pair in self.low_rank.values() for x in pair), *self.replaced.values()]

    def then(self, later: "Changes") -> "Changes":
        """Both, where `later` was found with these folded in. They may be on different devices."""
        low_rank = {n: x for n, x in self.low_rank.items() if f"{n}.weight" not in later.replaced}
        for name, (down, up) in later.low_rank.items():
            if name in low_rank:
                earlier_down, earlier_up = low_rank[name]
                down = torch.cat([earlier_down, down.to(earlier_down.device)])
                up = torch.cat([earlier_up, up.to(earlier_up.device)], dim=1)
            low_rank[name] = down, up
        return Changes(low_rank, self.replaced | later.replaced)

    def of_rank(self, rank: int) -> "Changes":
        """Each B A of a higher rank becomes the nearest matrix of this one."""

        def nearest(down: Tensor, up: Tensor) -> tuple[Tensor, Tensor]:
            if len(down) <= rank:
                return down, up
            (outputs, left), (inputs, right) = torch.linalg.qr(up), torch.linalg.qr(down.T)
            before, sizes, after = torch.linalg.svd(left @ right.T, full_matrices=False)
            return after[:rank] @ inputs.T, outputs @ (before * sizes)[:, :rank]

        return Changes(
            {name: nearest(*pair) for name, pair in self.low_rank.items()}, self.replaced
        )

    def map(self, function: Callable[[Tensor], Tensor]) -> "Changes":
        return Changes(
            {name: (function(down), function(up)) for name, (down, up) in self.low_rank.items()},
            {name: function(value) for name, value in self.replaced.items()},
        )

    def named_tensors(self) -> dict[str, Tensor]:
        """For a file. `of_named` reads them back."""
        factors = {
            name + suffix: factor
            for name, pair in self.low_rank.items()
            for suffix, factor in zip(_FACTORS, pair, strict=True)
        }
        return factors | self.replaced

    @classmethod
    def of_named(cls, tensors: Mapping[str, Tensor]) -> Self:
        down, up = _FACTORS
        layers = [name.removesuffix(down) for name in sorted(tensors) if name.endswith(down)]
        return cls(
            {layer: (tensors[layer + down], tensors[layer + up]) for layer in layers},
            {name: value for name, value in tensors.items() if not name.endswith(_FACTORS)},
        )

    def is_finite(self) -> bool:
        return all(bool(tensor.isfinite().all()) for tensor in self.tensors())

    @contextmanager
    def attached(self, model: nn.Module) -> Iterator[None]:
        """Inside, gradients of the model's outputs reach these tensors."""
        with ExitStack() as undo:
            for name, factors in self.low_rank.items():
                for hook in _hooks(model, name, *factors):
                    undo.enter_context(hook)
            undo.enter_context(_swapped(model, self.replaced))
            yield

    @contextmanager
    def folded(self, model: nn.Module) -> Iterator[None]:
        """Inside, the model is an ordinary one with the changed weights."""
        with _swapped(model, {n: nn.Parameter(x, False) for n, x in self._weights(model).items()}):
            yield

    def apply_to(self, view: nn.Module) -> None:
        """For good, and with no copy of the weights. It is for a view that one call owns."""
        for name, (down, up) in self.low_rank.items():
            like = view.get_parameter(f"{name}.weight")
            _hooks(view, name, down.to(like), up.to(like))
        Changes(replaced=self.replaced).fold_into(view)

    def fold_into(self, view: nn.Module) -> None:
        """Likewise, but with copies of the weights, so that further changes can replace them."""
        for name, value in self._weights(view).items():
            owner, _, own_name = name.rpartition(".")
            view.get_submodule(owner)._parameters[own_name] = nn.Parameter(value, False)

    def make_permanent(self, model: nn.Module, origin: str) -> None:
        """`origin` names the file that the changes came from, should they not fit."""
        try:
            for name, value in self._weights(model).items():
                own = model.get_parameter(name)
                own.data = value.to(own).view(own.shape)
        except (AttributeError, RuntimeError) as error:
            raise AdaptError(f"{origin} does not fit its model: {error}") from None

    def _weights(self, model: nn.Module) -> dict[str, Tensor]:
        weights = {n: x.detach().to(model.get_parameter(n)) for n, x in self.replaced.items()}
        for layer, (down, up) in self.low_rank.items():
            start = weights.get(name := f"{layer}.weight", model.get_parameter(name))
            exact = start.to(torch.promote_types(start.dtype, torch.float32))
            weights[name] = exact.addmm(up.to(exact), down.to(exact)).detach().to(start)
        return weights


NO_CHANGES = Changes()


def _hooks(model: nn.Module, name: str, down: Tensor, up: Tensor) -> list[RemovableHandle]:
    """A layer that is never called gets W + B A for its weights, while its owner runs."""
    owner_name, _, own_name = name.rpartition(".")
    owner, layer = model.get_submodule(owner_name), model.get_submodule(name)
    if not reads_weights_itself(owner, own_name):
        return [layer.register_forward_hook(partial(_add_low_rank, down, up))]
    undo = ExitStack()

    def change(running: nn.Module, _: object) -> None:
        weight = cast(Tensor, getattr(running, own_name).weight)
        changed = weight.addmm(up.to(weight), down.to(weight))
        undo.enter_context(_swapped(running, {f"{own_name}.weight": changed}))

    return [
        owner.register_forward_pre_hook(change),
        owner.register_forward_hook(lambda *_: undo.close(), prepend=True, always_call=True),
    ]


def _add_low_rank(
    down: Tensor, up: Tensor, _: nn.Module, inputs: tuple[Tensor, ...], output: Tensor
) -> Tensor:
    inner = linear(inputs[0], down.to(inputs[0]))
    if torch.is_grad_enabled() or not output.is_contiguous():
        return output + linear(inner, up.to(inner))
    output.view(-1, len(up)).addmm_(inner.reshape(-1, len(down)).to(output), up.T.to(output))
    return output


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
