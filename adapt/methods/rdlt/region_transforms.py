"""Region dependent linear transforms: equations 2 to 4 of Karafiát et al."""

import torch
from einops import einsum
from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.features.context import neighbours
from adapt.features.layout import layout_of
from adapt.gmm import BackgroundModel, DiagonalGaussians
from adapt.kernels.core.packing import extend
from adapt.kernels.statistics.sparse_products import sparse_products
from adapt.learnt import Learnt, unfitted

# Section VII-A: the frames, relative to the current one, whose posteriors each group averages.
GROUPS = ((0,), (-1, -2), (1, 2), (-3, -4, -5), (3, 4, 5), (-6, -7, -8, -9), (6, 7, 8, 9))
_TOP = 2  # regions a frame: the paper finds one or two active, and the products are then sparse
_LEAST_POSTERIOR = 0.05


class RegionTransforms(Learnt):
    """The feature transforms inside `Rdlt`, which depend on each frame's region of sound.

    o_t + sum_c sum_r gamma_cr(t) A_cr [o_t 1] + sum_r gamma_r(t) B_r i, at first the identity.

    c runs over the first `groups` context groups: 1, 3, 5 or 7, or 0 for the iVector i alone.
    """

    weights: Tensor  # (R,), of the regions' GMM
    means: Tensor  # (R, D)
    variances: Tensor  # (R, D)
    units: Tensor  # (D,): a typical deviation within a state

    def __init__(self, groups: int = 7, *, ivectors: bool = False) -> None:
        super().__init__()
        if groups not in (0, 1, 3, 5, 7) or not (groups or ivectors):
            raise AdaptError(f"groups must be 1, 3, 5 or 7, or 0 with iVectors, not {groups!r}")
        self.groups, self.ivectors = groups, ivectors
        self.reach = max(GROUPS[max(0, groups - 1)])  # frames to either side
        self._reserve("weights", "means", "variances", "units")
        # Both are in `units`, and the first acts on o_t as standardised by its region.
        self.matrices = unfitted() if groups else None  # (groups, R, D + 1, D)
        self.ivector_matrices = unfitted() if ivectors else None  # (R, iVector size, D)

    def start(self, regions: BackgroundModel, units: Tensor, ivector_size: int = 0) -> None:
        pool, size = regions.gaussians, len(units)
        assert isinstance(pool, DiagonalGaussians)
        self.weights, self.means, self.variances = regions.weights, pool.means, pool.variances
        self.units = units
        if self.matrices is not None:
            self.matrices = nn.Parameter(torch.zeros(self.groups, len(pool), size + 1, size))
        if self.ivector_matrices is not None:
            self.ivector_matrices = nn.Parameter(torch.zeros(len(pool), ivector_size, size))

    def regions(self, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The active regions of frames (T, D), and their posteriors, each (T, 2)."""
        model = BackgroundModel(DiagonalGaussians(self.means, self.variances), self.weights)
        found = model.posteriors(frames, _TOP)
        shares = (found.weights - _LEAST_POSTERIOR).clamp(min=0)
        return found.gaussians, shares / shares.sum(1, keepdim=True)

    def forward(self, features: Tensor, lengths: Tensor, ivectors: Tensor | None = None) -> Tensor:
        """Padded or packed features, with each utterance's iVector (B, size), to that shape."""
        self._require_fit()
        if (ivectors is None) != (self.ivector_matrices is None):
            raise AdaptError(f"these transforms take {'' if ivectors is None else 'no '}iVectors")
        layout = layout_of(features, lengths)
        frames = features.flatten(0, -2).where(layout.valid, 0)
        regions, shares = self.regions(frames)
        change = torch.zeros_like(frames)
        if self.matrices is not None:
            shape = *features.shape[:-1], regions.shape[1]
            chosen, weights = self._in_context(regions.view(shape), shares.view(shape), lengths)
            change = sparse_products(self._unstandardised(), extend(frames), chosen, weights)
        if ivectors is not None and self.ivector_matrices is not None:
            biases = einsum(ivectors.to(frames), self.ivector_matrices, "b i, r i d -> b r d")
            rows = layout.utterance[:, None] * len(self.weights) + regions
            change = change + nn.functional.embedding_bag(
                rows, biases.flatten(0, 1), per_sample_weights=shares, mode="sum"
            )
        return (frames + change * self.units).where(layout.valid, 0).view_as(features)

    def _in_context(
        self, regions: Tensor, shares: Tensor, lengths: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The matrices (T, K) that each frame uses, and their weights."""
        reach = self.reach
        group_of = {lag: number for number, group in enumerate(GROUPS) for lag in group}
        numbers = [group_of[lag] for lag in range(-reach, reach + 1)]
        firsts = regions.new_tensor(numbers)[:, None] * len(self.weights)
        sizes = shares.new_tensor([len(GROUPS[number]) for number in numbers])[:, None]
        chosen, weights = (
            neighbours(x, lengths, reach, reach).flatten(0, -3) for x in (regions, shares)
        )
        return (chosen + firsts).flatten(1), (weights / sizes).flatten(1)

    def _unstandardised(self) -> Tensor:
        assert self.matrices is not None
        linear, bias = self.matrices.tensor_split([-1], dim=2)
        linear = linear * self.variances.rsqrt()[..., None]
        return torch.cat([linear, bias - self.means[:, None] @ linear], dim=2).flatten(0, 1)
