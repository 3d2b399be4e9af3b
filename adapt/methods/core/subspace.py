"""Linear subspaces of speaker supervectors."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import torch
from torch import Tensor

from adapt.errors import AdaptError

_CHUNK_COLUMNS = 1 << 15


class NestedBasis(ABC):
    """A method whose basis of any size is the start of a larger one, so a sweep trains it once."""

    size: Any
    widest: ClassVar[int]  # the size that is trained, if the speakers allow it

    @property
    def nested(self) -> bool:
        return (self.size or 0) <= self.widest

    @abstractmethod
    def widen(self) -> None:
        """Before `fit`."""

    @abstractmethod
    def narrow(self) -> None:
        """After loading what a widened copy learnt."""


def basis_size(size: int | None, usual: int, speakers: int, what: str) -> int:
    """`size` if the speakers allow it. None stands for `usual`, or as many as they allow."""
    if size is None:
        size = max(1, min(usual, speakers - 1))
    if size >= speakers:
        raise AdaptError(
            f"{size} {what} need more than {size} training speakers, and there are {speakers}: "
            "ask for fewer, or multiply the speakers with more `warps`"
        )
    return size


def principal_axes(vectors: Tensor, size: int) -> Tensor:
    """(size, P) from vectors (N, P), scaled so that the vectors' coefficients have unit power.

    They come from the N by N Gram matrix; the P by P one is never formed.
    """
    gram = vectors.new_zeros(len(vectors), len(vectors), dtype=torch.float64)
    for part in vectors.split(_CHUNK_COLUMNS, dim=1):
        gram += part @ part.T
    mixing = torch.linalg.eigh(gram).eigenvectors.flip(1)[:, :size] / len(vectors) ** 0.5
    return mixing.T.to(vectors) @ vectors


def solve_coefficients(system: Tensor, target: Tensor, prior_weight: float) -> Tensor:
    """(B + prior_weight I)^-1 a, for B (..., J, J) and a (..., J).

    A weight of 0 gives ML and 1 gives MAP under a unit normal prior. More allows for frames not
    being independent.
    """
    scale = system.detach().diagonal(0, -2, -1).mean(-1)[..., None, None]
    eye = torch.eye(system.shape[-1], device=system.device)
    ridged = system + (prior_weight + 1e-6 * scale + 1e-10) * eye
    return torch.linalg.solve_ex(ridged, target[..., None]).result[..., 0]
