"""Eigen-MLLR: a speaker's transforms are the mean ones plus a weighted sum of learnt modes.

Aubert, "Eigen-MLLRs applied to unsupervised speaker enrollment for large vocabulary continuous
speech recognition", equations 3 and 5, and section 4.3.
"""

import torch
from einops import einsum, rearrange, reduce
from torch import Tensor, nn

from adapt.errors import require_non_negative, require_positive
from adapt.hmm.acoustic_model import AcousticModel
from adapt.learnt import unfitted
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech
from adapt.methods.core.subspace import NestedBasis, basis_size, principal_axes, solve_coefficients
from adapt.methods.mixtures.occupancy import OccupancyStatistics
from adapt.methods.mixtures.regression import (
    RegressionAdapter,
    RegressionState,
    RegressionStatistics,
    ridged,
)

# Frames of a prior that keeps a training speaker's class transform near that speaker's single one.
# Without it, a class with few frames would be overfitted.
_TRAINING_PRIOR_FRAMES = 100
_ROUNDING = 1e-3  # A count of whole frames is a sum of posteriors, and may fall just short.


class EigenMllr(RegressionAdapter, NestedBasis):
    """Transforms of the means as a sum of learnt ones: D = D_0 + sum_j a_j E_j (Aubert).

    The classes share their coefficients when `joint`, and have their own otherwise.

    A set of coefficients gets a mode for every `frames_per_mode` of its frames, up to `size`. Under
    `single_below` frames, one transform serves all classes. `prior_weight` is that of
    `solve_coefficients`, and a `size` of None that of `basis_size`.

    That prior makes several classes safe on less speech than the paper needs. The classes are
    clusters of the means, so they need no knowledge of phonetics.
    """

    late_settings = "frames_per_mode", "single_below", "prior_weight", "iterations"
    usual, widest = 100, 300

    def __init__(
        self,
        size: int | None = None,
        *,
        classes: int = 16,
        joint: bool = True,
        frames_per_mode: float = 1.0,
        single_below: float = 10.0,
        prior_weight: float = 25.0,
        iterations: int = 2,
    ) -> None:
        super().__init__(classes, iterations)
        require_positive(size=1 if size is None else size, frames_per_mode=frames_per_mode)
        require_non_negative(single_below=single_below, prior_weight=prior_weight)
        self.size, self.joint, self.frames_per_mode = size, joint, frames_per_mode
        self.single_below, self.prior_weight = single_below, prior_weight
        # Each (1 + size, classes, D, D + 1): the mean transform, then the modes.
        self.single, self.multiple = unfitted(), unfitted()

    def widen(self) -> None:
        self.size, self.usual = None, self.widest

    def narrow(self) -> None:
        size = basis_size(self.size, self.usual, len(self.single), "eigen-MLLR modes")
        self.single, self.multiple = (
            nn.Parameter(x[: 1 + size]) for x in (self.single, self.multiple)
        )

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        size = basis_size(self.size, self.usual, speech.speaker_count, "eigen-MLLR modes")
        super().fit(model, speech)
        mixtures = model.mixtures
        every = torch.arange(len(mixtures.members))[None]
        shares = mixtures.weights[None].double()
        no_residuals = torch.zeros_like(mixtures.gaussians.means[mixtures.members][None]).double()
        typical = self._regression(model, OccupancyStatistics(every, shares, no_residuals))

        def step(batch: AlignedSpeech) -> Tensor:
            found = OccupancyStatistics.of(mixtures, batch, batch.posteriors(mixtures))
            leaves, frame = self._regression(model, found), typical.to(batch.frames.device)
            single = _shrunk(leaves.merged(1), frame.merged(1), leaves.linear[:, :1] * 0)
            return torch.cat([single, _shrunk(leaves, frame, single)], dim=1)

        changes = torch.cat(speech.map(step))
        self.single = nn.Parameter(self._modes(changes[:, :1], typical.merged(1), size, 1))
        sets = 1 if self.joint else self.classes
        self.multiple = nn.Parameter(self._modes(changes[:, 1:], typical, size, sets))

    def _modes(
        self, changes: Tensor, typical: RegressionStatistics, size: int, sets: int
    ) -> Tensor:
        """PCA (section 3.1), with transforms as far apart as the means that they give.

        Their own entries will not do, since offsets and matrices have different scales.
        """
        centre, factor = changes.mean(0), torch.linalg.cholesky(ridged(typical.quadratic[0]))
        whitened = einsum(changes - centre, factor, "n c d i, c d i j -> n c d j")
        axes = [
            principal_axes(part.flatten(1), size).unflatten(1, part.shape[1:])
            for part in whitened.chunk(sets, dim=1)
        ]
        modes = einsum(
            torch.cat(axes, dim=1), torch.linalg.inv(factor), "n c d j, c d j i -> n c d i"
        )
        return torch.cat([centre[None], modes]).float()

    def _solve(self, model: AcousticModel, statistics: OccupancyStatistics) -> RegressionState:
        leaves, counts = self._regression(model, statistics), statistics.counts.sum(1)
        single = self._project(leaves.merged(1), self.single, 1)
        multiple = self._project(leaves, self.multiple, 1 if self.joint else self.classes)
        enough = counts + _ROUNDING
        changes = multiple.where(enough[:, None, None, None] >= self.single_below, single)
        adapted = enough >= self.frames_per_mode
        return RegressionState(counts, counts * 0, changes * adapted[:, None, None, None], adapted)

    def _project(self, sums: RegressionStatistics, space: Tensor, sets: int) -> Tensor:
        """alpha = B^-1 A for each of `sets` groups of classes; returns Delta."""
        centre, modes = space[0].double(), space[1:].double()
        centred = sums.linear - einsum(sums.quadratic, centre, "s c d i j, c d j -> s c d i")
        by_class = [  # One at a time, since Z times the modes is the largest array here.
            einsum(
                class_modes,
                einsum(z, class_modes, "s d i j, n d j -> s n d i"),
                "m d i, s n d i -> s m n",
            )
            for z, class_modes in zip(sums.quadratic.unbind(1), modes.unbind(1), strict=True)
        ]
        system = reduce(by_class, "(k c) s m n -> s k m n", "sum", k=sets)
        modes = rearrange(modes, "n (k c) d i -> k n (c d i)", k=sets)
        target = einsum(modes, centred.reshape(len(centred), sets, -1), "k n p, s k p -> s k n")
        rank = 1 + torch.arange(modes.shape[1], device=modes.device)
        used = rank * self.frames_per_mode <= sums.merged(sets).counts[..., None] + _ROUNDING
        system = system * (used[..., None] & used[..., None, :])
        alpha = solve_coefficients(system, target * used, self.prior_weight)
        return centre + einsum(alpha, modes, "s k n, k n p -> s k p").reshape_as(centred)


def _shrunk(sums: RegressionStatistics, typical: RegressionStatistics, start: Tensor) -> Tensor:
    """MLLR with some typical frames added that `start` fits exactly."""
    scale = _TRAINING_PRIOR_FRAMES / typical.counts.clamp(min=1e-10)[..., None, None, None]
    prior = ridged(scale * typical.quadratic)
    target = sums.linear[..., None] + prior @ start[..., None]
    return torch.linalg.solve(sums.quadratic + prior, target)[..., 0]
