"""Non-negative weights of hidden units, as a mixture of latent speakers.

Equations 5 and 6 of Zhang, Demuynck and Van hamme, "Latent variable speaker adaptation of Gaussian
mixture weights and means", 2012, with a feed-forward block's units in the place of Gaussians.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.learnt import unfitted
from adapt.neural.core.changes import Changes
from adapt.neural.core.linear import weight_of
from adapt.neural.core.sites import Sites
from adapt.neural.core.speaker import Hook
from adapt.neural.speakers.term import Term, random_parameter


class Nmf(Term):
    """Hidden unit k is weighted by lambda_k = sum_l w_kl h_l, over `size` latent speakers.

    The h_l are non-negative and sum to 1; the coefficients are size h - 1. The w_kl are
    non-negative too, with a mean over l of 1, so equal h_l give the mean voice.
    """

    name, on_simplex = "nmf", True

    def __init__(self, size: int) -> None:
        super().__init__(size)
        if size < 2:
            raise AdaptError(f"a mixture needs at least 2 latent speakers, not {size}")
        self.logs = unfitted()  # (L, the units of all blocks): log w, up to a unit's constant

    def centre(self) -> Tensor:
        """Half of the weight is the first latent speaker's."""
        return (self.size * torch.eye(self.size)[0] - 1) / 2

    def start(self, sites: Sites, frames: Sequence[Tensor], generator: torch.Generator) -> None:
        self.logs = random_parameter(generator, self.size, sum(sites.hidden_units.values()))

    def hooks(self, sites: Sites, coefficients: Tensor) -> Iterator[Hook]:
        def weigh(shares: Tensor, _: object, inputs: tuple[Tensor, ...]) -> Tensor:
            return inputs[0] * (1 + coefficients @ shares)[:, None].to(inputs[0])

        for name, shares in self._by_layer(sites).items():
            yield Hook(name, partial(weigh, shares), before=True)

    def folded(self, model: nn.Module, sites: Sites, coefficients: Tensor) -> Changes:
        weights = {f"{n}.weight": 1 + coefficients @ x for n, x in self._by_layer(sites).items()}
        return Changes(replaced={name: weight_of(model, name) * x for name, x in weights.items()})

    def _by_layer(self, sites: Sites) -> dict[str, Tensor]:
        """(w - 1) / L, as (L, units). It sums to 0 over l, so no gradient leaves the simplex."""
        shares = (self.scale * self.logs).softmax(0) - 1 / self.size
        units = sites.hidden_units
        return dict(zip(units, shares.split(list(units.values()), dim=1), strict=True))
