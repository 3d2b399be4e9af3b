"""Eigenvoices over a network's weights.

Equation 1 of Zhang, Demuynck and Van hamme, "Latent variable speaker adaptation of Gaussian
mixture weights and means", 2012, with weights in the place of means.
"""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor, nn

from adapt.errors import require_positive
from adapt.learnt import unfitted
from adapt.neural.core.changes import Changes
from adapt.neural.core.sites import Sites
from adapt.neural.speakers.term import CENTRE, Term, random_parameter

_OUTPUT_SCALE = 0.05  # of B, in the place of the unit size that the other tensors have


class Eigenvoices(Term):
    """Each feed-forward weight W becomes W + sum_j rho_j Phi_j, with Phi_j = B diag(c_j) A.

    A layer's eigenvoices share `rank` input directions A and output directions B.
    """

    name = "eigenvoice"

    def __init__(self, size: int, rank: int) -> None:
        super().__init__(size)
        require_positive(rank=rank)
        self.rank = rank
        self.down = unfitted()  # A, (rank, the inputs of all layers)
        self.up = unfitted()  # B, (the outputs of all layers, rank)
        self.gains = unfitted()  # c, (layers, J, rank)

    @classmethod
    def to_load(cls, size: int) -> Self:
        return cls(size, rank=1)

    def start(self, sites: Sites, frames: Sequence[Tensor], generator: torch.Generator) -> None:
        inputs, outputs = map(sum, zip(*self._layers(sites).values(), strict=True))
        self.down = random_parameter(generator, self.rank, inputs)
        self.up = random_parameter(generator, outputs, self.rank)
        self.gains = random_parameter(generator, len(self._layers(sites)), self.size, self.rank)

    def low_rank(self, sites: Sites, coefficients: Tensor) -> Changes:
        rows = coefficients[:, None] if len(coefficients) > 1 else coefficients
        layers = self._by_layer(sites).items()
        return Changes({name: (down, up * (rows @ gains)) for name, (down, up, gains) in layers})

    def folded(self, model: nn.Module, sites: Sites, coefficients: Tensor) -> Changes:
        return self.low_rank(sites, coefficients[None])

    def _layers(self, sites: Sites) -> dict[str, tuple[int, int]]:
        return sites.feed_forward

    def _by_layer(self, sites: Sites) -> dict[str, tuple[Tensor, Tensor, Tensor]]:
        inputs, outputs = zip(*self._layers(sites).values(), strict=True)
        downs = (down / down.shape[1] ** 0.5 for down in self.down.split(inputs, dim=1))
        factors = zip(downs, self.up.split(outputs), self.scale * self.gains, strict=True)
        return dict(zip(self._layers(sites), factors, strict=True))


class WholeEigenvoices(Eigenvoices):
    """Eigenvoices that can hold a whole change of voice, with no mean voice under them.

    In Whisper they reach every linear layer, the decoder's too. B starts at zero, and the first
    eigenvoice weighs all directions alike, so at the centre they start to learn as LoRA does.
    """

    name, starts_at_random = "whole_eigenvoice", False

    @torch.no_grad()
    def start(self, sites: Sites, frames: Sequence[Tensor], generator: torch.Generator) -> None:
        super().start(sites, frames, generator)
        self.up.zero_()
        self.gains[:, 0] = 1
        self.scale.fill_(_OUTPUT_SCALE / CENTRE)

    def _layers(self, sites: Sites) -> dict[str, tuple[int, int]]:
        return sites.linear
