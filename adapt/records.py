"""Frozen groups of tensors: the form that statistics and speaker states take."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from functools import reduce
from operator import add
from typing import Any, Self, TypeVar

import torch
from torch import Tensor

Summed = TypeVar("Summed", bound="Statistics")


@dataclass(frozen=True)
class Record:
    """Base of dataclasses whose tensors, nested records included, share their leading axis."""

    def map(self, function: Callable[..., Tensor], *others: Self) -> Self:
        """Apply `function` to each tensor, paired with the same tensor of every other record."""
        changed: dict[str, Any] = {}
        for field in fields(self):
            value, *paired = (getattr(record, field.name) for record in (self, *others))
            if isinstance(value, Record):
                changed[field.name] = value.map(function, *paired)
            elif isinstance(value, tuple) and all(isinstance(part, Record) for part in value):
                parts = zip(value, *paired, strict=True)
                changed[field.name] = tuple(part.map(function, *rest) for part, *rest in parts)
            elif isinstance(value, Tensor):
                changed[field.name] = function(value, *paired)
        return replace(self, **changed)

    def to(self, device: torch.device | str, non_blocking: bool = False) -> Self:
        return self.map(lambda tensor: tensor.to(device, non_blocking=non_blocking))

    def __getitem__(self, index: int | slice | Tensor) -> Self:
        """Select along the leading axis, which an integer keeps, at length one."""
        selection = [index] if isinstance(index, int) else index
        return self.map(lambda tensor: tensor[selection])

    def where(self, keep: Tensor, other: Self) -> Self:
        """This record where `keep` (one flag per row) holds, and `other` elsewhere."""
        return self.map(lambda a, b: a.where(keep.view(-1, *[1] * (a.ndim - 1)), b), other)


@dataclass(frozen=True)
class Statistics(Record):
    """Float64 sums over frames with a leading speaker axis. Those of two chunks add with `+`."""

    def __add__(self, other: Self) -> Self:
        return self.map(torch.add, other)

    def __radd__(self, zero: int) -> Self:
        """Lets the built-in `sum` start from 0."""
        return self if zero == 0 else NotImplemented


def total(parts: Iterable[Summed]) -> Summed:
    """The sum of one or more statistics."""
    return reduce(add, parts)
