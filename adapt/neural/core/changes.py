"""Changes of a network's weights, as a value."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn.utils.rnn import pad_sequence

from adapt.errors import AdaptError
from adapt.neural.core.linear import Factors, joined, merged

_FACTORS = ".lora_A", ".lora_B"


@dataclass(frozen=True, eq=False)
class Changes:
    """By layer, `low_rank` factors (A, B): W + B A, with A (rank, inputs) and B (outputs, rank).

    That is LoRA (Hu et al., 2021). Factors may have a row for each utterance of a batch. By
    parameter, `replaced` has whole new values.
    """

    low_rank: dict[str, Factors] = field(default_factory=dict)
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

    def __getitem__(self, rows: slice | list[int]) -> "Changes":
        def chosen(factor: Tensor) -> Tensor:
            return factor[rows] if factor.ndim > 2 and len(factor) > 1 else factor

        factors = self.low_rank.items()
        return Changes({n: (chosen(down), chosen(up)) for n, (down, up) in factors}, self.replaced)

    @classmethod
    def stacked(cls, rows: Sequence["Changes"]) -> "Changes":
        """With a row for each of some speakers' changes, which have the same `replaced`."""
        if all(changes is rows[0] for changes in rows):
            return rows[0]
        low_rank, examples = {}, {n: x for changes in rows for n, x in changes.low_rank.items()}
        for name, (down, up) in examples.items():
            nothing = down[..., :0, :], up[..., :0]
            pairs = (changes.low_rank.get(name, nothing) for changes in rows)
            by_rank = ((a.flatten(0, -2).to(down), b.mT.flatten(0, -2).to(up)) for a, b in pairs)
            downs, ups = (pad_sequence(list(side), True) for side in zip(*by_rank, strict=True))
            low_rank[name] = downs, ups.mT
        return cls(low_rank, rows[0].replaced)

    def within(self, prefix: str) -> "Changes":
        """Those of the layers whose names begin so."""
        low_rank, replaced = self.low_rank.items(), self.replaced.items()
        return Changes(
            {name: factors for name, factors in low_rank if name.startswith(prefix)},
            {name: value for name, value in replaced if name.startswith(prefix)},
        )

    def tensors(self) -> list[Tensor]:
        return [*(x for pair in self.low_rank.values() for x in pair), *self.replaced.values()]

    def then(self, later: "Changes") -> "Changes":
        """Both, where `later` was found with these folded in. They may be on different devices."""
        low_rank = {n: x for n, x in self.low_rank.items() if f"{n}.weight" not in later.replaced}
        for name, factors in later.low_rank.items():
            low_rank[name] = joined(low_rank.get(name), factors)
        return Changes(low_rank, self.replaced | later.replaced)

    def scaled(self, factor: float) -> "Changes":
        """Of a change that is all of low rank."""
        return Changes({name: (down, up * factor) for name, (down, up) in self.low_rank.items()})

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

    @torch.no_grad()
    def make_permanent(self, model: nn.Module, origin: str) -> None:
        """For a model that is being loaded or written. `origin` is named, should they not fit."""
        try:
            for name, value in self.replaced.items():
                weight = model.get_parameter(name)
                weight.data = value.to(weight).view(weight.shape)
            for layer, factors in self.low_rank.items():
                weight = model.get_parameter(f"{layer}.weight")
                weight.data = merged(weight, factors)
        except (AttributeError, RuntimeError) as error:
            raise AdaptError(f"{origin} does not fit its model: {error}") from None


NO_CHANGES = Changes()
