"""What the papers' methods have in common inside a network."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar, Self

import torch
from torch import Tensor, nn
from torch.utils.hooks import RemovableHandle

from adapt.errors import require_positive
from adapt.methods.core.interfaces import Learnt
from adapt.neural.core.changes import Changes
from adapt.neural.core.sites import Sites

# The coefficients (B, J) of the batch that is running, or (1, J) for all of its rows.
Coefficients = Callable[[], Tensor]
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

    @abstractmethod
    def hooks(
        self, model: nn.Module, sites: Sites, coefficients: Coefficients
    ) -> Iterator[RemovableHandle]:
        """Attach it. The model's weights stay as they are, and each row has its own speaker."""

    @abstractmethod
    def folded(self, model: nn.Module, sites: Sites, coefficients: Tensor) -> Changes | None:
        """The weights that give the same outputs for one speaker's (J,). None if none do."""


def random_parameter(generator: torch.Generator, *shape: int) -> nn.Parameter:
    return nn.Parameter(torch.randn(shape, generator=generator))
