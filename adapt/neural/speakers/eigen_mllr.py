"""Affine maps of hidden layers, from a basis.

Equation 3 of Aubert, "Eigen-MLLRs applied to unsupervised speaker enrollment for large vocabulary
continuous speech recognition", 2004. Each layer is a regression class, and all are handled jointly.
"""

from collections.abc import Iterator, Sequence
from functools import partial

import torch
from torch import Tensor, nn

from adapt.learnt import unfitted
from adapt.neural.core.changes import Changes
from adapt.neural.core.sites import Sites
from adapt.neural.core.speaker import Hook
from adapt.neural.speakers.term import Term, random_parameter


class EigenMllr(Term):
    """The output y of each layer norm becomes y + sum_j alpha_j (a_j * y + b_j).

    The matrices are diagonal, so they fold into the norm's own scale and shift.
    """

    name = "eigen_mllr"

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.basis = unfitted()  # (norms, J, 2 width): a and b

    def start(self, sites: Sites, frames: Sequence[Tensor], generator: torch.Generator) -> None:
        self.basis = random_parameter(generator, len(sites.norms), self.size, 2 * sites.width)

    def hooks(self, sites: Sites, coefficients: Tensor) -> Iterator[Hook]:
        def transform(basis: Tensor, _: object, __: object, output: Tensor) -> Tensor:
            gain, shift = (self.scale * coefficients @ basis)[:, None].to(output).chunk(2, dim=2)
            return shift.addcmul(output, 1 + gain)

        for name, basis in zip(sites.norms, self.basis, strict=True):
            yield Hook(name, partial(transform, basis))

    def folded(self, model: nn.Module, sites: Sites, coefficients: Tensor) -> Changes:
        replaced = {}
        for norm, change in zip(sites.norms, self.scale * coefficients @ self.basis, strict=True):
            gain, shift = change.chunk(2)
            replaced[f"{norm}.weight"] = model.get_parameter(f"{norm}.weight") * (1 + gain)
            replaced[f"{norm}.bias"] = model.get_parameter(f"{norm}.bias") * (1 + gain) + shift
        return Changes(replaced=replaced)
