"""How a speaker differs from a model, and the one way in which that reaches the model's layers."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import torch
from torch import Tensor, nn

from adapt.neural.core.changes import NO_CHANGES, Changes
from adapt.neural.core.linear import (
    Factors,
    in_float,
    input_dtype,
    joined,
    merged,
    weight_of,
    with_factors,
)
from adapt.neural.core.sites import Sites
from adapt.neural.core.views import Module, view_along
from adapt.transformers_internals import reads_weights_itself


class Hook(NamedTuple):
    """A function for torch's forward hook on the module of this name, or for its pre-hook."""

    layer: str
    function: Callable[..., Tensor]
    before: bool = False


class Space(Protocol):
    """A prior's few directions in which speakers differ. `SpeakerSpace` describes these members."""

    @property
    def centred(self) -> bool: ...

    def speaks(self, language: str | None) -> bool: ...

    def hear(self, frames: Sequence[Tensor]) -> Any: ...

    def heard_in(self, frames: Sequence[Tensor], earlier: Any = None) -> Tensor: ...

    def effects(self, sites: Sites, coefficients: Tensor) -> tuple[Changes, list[Hook]]: ...

    def folded(
        self, model: nn.Module, sites: Sites, coefficients: Tensor
    ) -> tuple[Changes, list[str]]: ...


@dataclass(frozen=True, eq=False)
class Speaker:
    """One speaker, or one for each row of a batch.

    `coefficients` (1 or B, J) place them in a prior's `space`. Without any, each window gets those
    that its own sound suggests. The `changes` were learnt on top of that.
    """

    changes: Changes = NO_CHANGES
    space: Space | None = None
    coefficients: Tensor | None = None

    def __bool__(self) -> bool:
        return bool(self.changes) or self.space is not None

    def __getitem__(self, rows: slice | list[int]) -> Self:
        coefficients = self.coefficients
        if coefficients is not None and len(coefficients) > 1:
            coefficients = coefficients[rows]
        return replace(self, changes=self.changes[rows], coefficients=coefficients)

    @property
    def has_rows(self) -> bool:
        """Whether it is more than one speaker."""
        factors = (factor for pair in self.changes.low_rank.values() for factor in pair)
        several = self.coefficients is not None and len(self.coefficients) > 1
        return several or any(factor.ndim > 2 and len(factor) > 1 for factor in factors)

    @property
    def kind(self) -> Hashable:
        """Speakers of one kind can be `stacked`: whole weights cannot differ within a batch."""
        return id(self.space), tuple(map(id, self.changes.replaced.values()))

    @classmethod
    def stacked(cls, speakers: Sequence["Speaker"]) -> "Speaker":
        """With a row for each of some speakers of one `kind`."""
        if all(speaker is speakers[0] for speaker in speakers):
            return speakers[0]
        rows = [speaker.coefficients for speaker in speakers if speaker.coefficients is not None]
        changes = Changes.stacked([speaker.changes for speaker in speakers])
        return cls(changes, speakers[0].space, torch.cat(rows) if rows else None)


STOCK = Speaker()


def bound(model: Module, changes: Changes, hooks: Sequence[Hook] = ()) -> Module:
    """A view of the model with these in effect. Gradients of its outputs reach their tensors."""
    owners = (name.rpartition(".")[0] for name in changes.replaced)
    view = view_along(model, [*changes.low_rank, *owners, *(hook.layer for hook in hooks)])
    install(view, changes, hooks)
    return view


def install(model: nn.Module, changes: Changes, hooks: Sequence[Hook] = ()) -> ExitStack:
    """As `bound`, but in place until the result is closed. No tensor of the model is written to."""
    undo = ExitStack()

    def set_weight(name: str, value: Tensor) -> None:
        path, _, attribute = name.rpartition(".")
        table: Any = (layer := model.get_submodule(path))._parameters
        former, dtype = table[attribute], table[attribute].dtype
        if attribute == "weight":
            dtype = input_dtype(layer)
            in_float(layer)
        value = value.to(former.device, dtype)
        table[attribute] = (
            value if value.requires_grad else nn.Parameter(value, former.requires_grad)
        )
        undo.callback(_put_back, table, attribute, former)

    def set_factors(name: str, factors: Factors | None) -> None:
        path, _, attribute = name.rpartition(".")
        table: Any = model.get_submodule(path)._modules
        undo.callback(table.__setitem__, attribute, table[attribute])
        table[attribute] = with_factors(table[attribute], factors)

    for name, value in changes.replaced.items():
        set_weight(name, value)
        path, _, attribute = name.rpartition(".")
        if attribute == "weight" and getattr(model.get_submodule(path), "factors", None):
            set_factors(path, None)  # The new weights were found with those factors in them.
    for name, factors in changes.low_rank.items():
        path, _, attribute = name.rpartition(".")
        layer: Any = (owner := model.get_submodule(path)).get_submodule(attribute)
        if reads_weights_itself(owner, attribute):
            set_weight(f"{name}.weight", merged(weight_of(layer, "weight"), factors))
            continue
        # Factors that are being trained stay in float32, in which their gradients are summed.
        kind = layer.weight.device, input_dtype(layer)
        down, up = (x if x.requires_grad else x.to(*kind) for x in factors)
        set_factors(name, joined(getattr(layer, "factors", None), (down, up)))
    for name, function, before in hooks:
        layer = model.get_submodule(name)
        register = layer.register_forward_pre_hook if before else layer.register_forward_hook
        undo.enter_context(register(function))
    return undo


def _put_back(table: dict[str, Tensor], name: str, former: Tensor) -> None:
    """The model may since have moved to another device or type."""
    former.data, table[name] = former.data.to(table[name]), former
