"""What the papers' methods have in common inside a network."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import torch
from torch import Tensor, nn

from adapt.errors import require_positive
from adapt.learnt import Learnt
from adapt.neural.core.changes import NO_CHANGES, Changes
from adapt.neural.core.sites import Sites
from adapt.neural.core.speaker import Hook

TERMS: dict[str, type["Term"]] = {}
CENTRE = 8.0  # So far from zero, one utterance's gradient hardly moves what all speakers share.


class Term(Learnt, ABC):
    """A change of a network by `size` coefficients. With all of them zero, it changes nothing.

    Its learnt tensors start at about unit size, and `scale` sets their effect. So one learning rate
    suits all terms and networks.
    """

    name: ClassVar[str]  # in configs and priors
    on_simplex: ClassVar[bool] = False  # whether (1 + coefficients) / size are mixture weights
    starts_at_random: ClassVar[bool] = True  # If so, training measures what `scale` should be.
    scale: Tensor

    def __init_subclass__(cls) -> None:
        TERMS[cls.name] = cls

    def __init__(self, size: int) -> None:
        super().__init__()
        require_positive(size=size)
        self.size = size
        self.register_buffer("scale", torch.tensor(0.01))

    @classmethod
    def to_load(cls, size: int) -> Self:
        """One whose other settings will follow from the shapes of the tensors that it loads."""
        return cls(size)

    def centre(self) -> Tensor:
        """(J,): the average speaker's coefficients, where no mean voice holds what all share."""
        return CENTRE * torch.eye(self.size)[0]

    @abstractmethod
    def start(self, sites: Sites, frames: Sequence[Tensor], generator: torch.Generator) -> None:
        """Give it untrained tensors. `frames`, each (T, D), are a sample of the training speech."""

    def hooks(self, sites: Sites, coefficients: Tensor) -> Iterator[Hook]:
        """Its effect on a batch, for `coefficients` (1 or B, J)."""
        return iter(())

    def low_rank(self, sites: Sites, coefficients: Tensor) -> Changes:
        """The part of that effect which is a low-rank change, and so needs no hook."""
        return NO_CHANGES

    @abstractmethod
    def folded(self, model: nn.Module, sites: Sites, coefficients: Tensor) -> Changes | None:
        """The weights that give the same outputs for one speaker's (J,). None if none do."""


def random_parameter(generator: torch.Generator, *shape: int) -> nn.Parameter:
    return nn.Parameter(torch.randn(shape, generator=generator))
