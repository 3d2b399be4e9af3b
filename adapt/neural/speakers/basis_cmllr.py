"""An affine map of the frames, from a basis.

Povey and Yao, "A basis method for robust estimation of constrained MLLR", 2011.
"""

from collections.abc import Iterator, Sequence

import torch
from einops import einsum
from torch import Tensor, nn

from adapt.learnt import unfitted
from adapt.neural.core.changes import Changes
from adapt.neural.core.linear import weight_of
from adapt.neural.core.sites import Sites
from adapt.neural.core.speaker import Hook
from adapt.neural.speakers.term import Term


class BasisCmllr(Term):
    """A frame x becomes A x + b, with [A b] = [I 0] + sum_j d_j W_j and `basis` W (J, D, D + 1).

    The frames are Whisper's log mel bins, or what another model's convolutions give, with one map
    for all of their bands of frequency. The shift b is added behind the first layer, where a
    convolution's padding gets it too. So it folds exactly.
    """

    name = "basis_cmllr"

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.basis = unfitted()

    def start(self, sites: Sites, frames: Sequence[Tensor], generator: torch.Generator) -> None:
        """On a spectrum, the basis starts as smooth warps and gains of the frequency axis."""
        bins = sites.frame_size
        basis = torch.randn(self.size, bins, bins + 1, generator=generator)
        if sites.spectral:
            places = (torch.arange(bins) + 0.5) / bins
            orders = torch.arange(self.size)[:, None] // 2
            slope = torch.gradient(torch.eye(bins), dim=0)[0]
            basis = torch.zeros_like(basis)
            basis[::2, :, :-1] = (torch.pi * (orders[::2] + 1) * places).sin()[..., None] * slope
            basis[1::2, :, -1] = (torch.pi * orders[1::2] * places).cos() / 4
            basis *= bins
        self.basis = nn.Parameter(basis)

    def hooks(self, sites: Sites, coefficients: Tensor) -> Iterator[Hook]:
        def multiply(_: nn.Module, inputs: tuple[Tensor, ...]) -> Tensor:
            frames = inputs[0]
            change = self._change(coefficients)[..., :-1].to(frames)
            if sites.spectral:
                return frames + change @ frames
            bands = frames.unflatten(2, (change.shape[1], -1))
            return frames + einsum(change, bands, "b new old, b t old f -> b t new f").flatten(2)

        def shift(layer: nn.Module, _: object, output: Tensor) -> Tensor:
            added = _shifted_by(weight_of(layer, "weight"), self._change(coefficients)[..., -1]).to(
                output
            )
            return output + added.unsqueeze(2 if sites.spectral else 1)

        yield Hook(sites.first, multiply, before=True)
        yield Hook(sites.first, shift)

    def folded(self, model: nn.Module, sites: Sites, coefficients: Tensor) -> Changes:
        change = self._change(coefficients[None])
        weight, bias = (
            weight_of(model, f"{sites.first}.{x}").to(change) for x in ("weight", "bias")
        )
        by_input = weight.reshape(len(weight), change.shape[1], -1)
        rise = einsum(by_input, change[0, :, :-1], "out new k, new old -> out old k").reshape_as(
            weight
        )
        values = {"weight": weight + rise, "bias": bias + _shifted_by(weight, change[..., -1])[0]}
        return Changes(replaced={f"{sites.first}.{name}": x for name, x in values.items()})

    def _change(self, coefficients: Tensor) -> Tensor:
        """(B, D, D + 1)."""
        unit = self.scale / self.basis.shape[1]
        return torch.tensordot(coefficients * unit, self.basis, dims=1)


def _shifted_by(weight: Tensor, shifts: Tensor) -> Tensor:
    """(B, outputs): what `shifts` (B, D) of every frame add to the output of such a layer."""
    return shifts @ weight.to(shifts).reshape(len(weight), shifts.shape[1], -1).sum(2).T
