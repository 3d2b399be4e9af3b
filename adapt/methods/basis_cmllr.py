"""CMLLR in a learnt basis, of which a speaker uses more the more frames there are.

Povey and Yao, "A basis method for robust estimation of constrained MLLR", 2011:
W = [I 0] + sum_n d_n W_n. The W_n are the principal directions of the training speakers' gradients
of Q, in the metric of Q's expected Hessian, so plain gradient steps converge quickly.
"""

from dataclasses import dataclass

import torch
from einops import einsum, rearrange
from torch import Tensor, nn

from adapt.errors import require_positive
from adapt.gmm.mixtures import Mixtures
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.sums import cross_sum
from adapt.methods.affine import (
    AffineAdapter,
    AffineState,
    CmllrStatistics,
    extend,
    mixed_precisions,
)
from adapt.methods.interfaces import AlignedSpeech, TrainingSpeech, unfitted

_PIECE_FRAMES = 300  # Training speech is cut into pieces about as long as an utterance.
_NEWTON_STEPS = 3


@dataclass(frozen=True)
class BasisCmllrState(AffineState):
    sizes: Tensor  # (S,): how many basis matrices were used

    def fallbacks(self) -> list[str | None]:
        rows = zip(self.sizes.tolist(), self.counts.tolist(), strict=True)
        return [None if size else f"not adapted: only {count:.0f} frames" for size, count in rows]


class BasisCmllr(AffineAdapter[BasisCmllrState]):
    """Uses `size_scale` matrices a frame, up to `size`, and none under `min_frames` frames."""

    def __init__(
        self,
        size: int = 1000,
        *,
        size_scale: float = 0.2,
        min_frames: float = 50.0,
        steps: int = 10,
        iterations: int = 1,
    ) -> None:
        super().__init__(iterations)
        require_positive(size=size, size_scale=size_scale, min_frames=min_frames, steps=steps)
        self.size, self.size_scale, self.min_frames, self.steps = (
            size,
            size_scale,
            min_frames,
            steps,
        )
        self.basis = unfitted()  # (size, D, D + 1)

    def target(self, model: AcousticModel) -> AcousticModel:
        return model.normalised()

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: BasisCmllrState
    ) -> tuple[AcousticModel, Tensor]:
        """Frames that were left alone keep the plain model."""
        target, frames = super().adapt(model, frames, state)
        return target if state.sizes else model, frames

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        mixtures = self.target(model).mixtures

        def gradients(batch: AlignedSpeech) -> Tensor:
            """Of Q at the identity, over the square root of the count, for each piece."""
            batch = batch[batch.speakers.argsort(stable=True)]
            pieces = (
                torch.arange(len(batch.frames)).to(batch.speakers) // _PIECE_FRAMES + batch.speakers
            )
            count = len(batch.frames) // _PIECE_FRAMES + batch.speaker_count
            precisions, targets = mixed_precisions(
                mixtures.gaussians, batch.posteriors(model.mixtures)
            )
            pull = cross_sum(
                targets - precisions * batch.frames, extend(batch.frames), pieces, count
            )
            counts = pull.new_zeros(count).index_add(0, pieces, batch.weights.double())[
                :, None, None
            ]
            gradient = pull + counts * torch.eye(*pull.shape[1:], device=pull.device)
            return (gradient / counts.clamp(min=1).sqrt()).flatten(1).float()

        factor = torch.linalg.cholesky(_expected_hessian(mixtures))
        scatter = torch.zeros_like(factor)
        for part in speech.map(gradients):
            scatter.addmm_(part.double().T, part.double())
        whitening = torch.linalg.inv(factor)
        directions = torch.linalg.eigh(whitening @ scatter @ whitening.T).eigenvectors.flip(1)
        basis = directions[:, : self.size].T @ whitening
        self.basis = nn.Parameter(basis.unflatten(1, (mixtures.gaussians.dimension, -1)).float())

    def estimate(self, statistics: CmllrStatistics) -> BasisCmllrState:
        self._require_fit()
        counts, basis = statistics.counts, self.basis.double().flatten(1)
        sizes = (self.size_scale * counts).long().clamp(max=len(basis)) * (
            counts >= self.min_frames
        )
        used = torch.arange(len(basis), device=basis.device) < sizes[:, None]
        transforms = statistics.identity()
        for _ in range(self.steps):
            pull = statistics.linear - statistics.times_quadratic(transforms)
            inverse = torch.linalg.inv_ex(transforms[..., :-1]).inverse
            gradient = pull + counts[:, None, None] * nn.functional.pad(inverse.mT, (0, 1))
            direction = ((gradient.flatten(1) @ basis.T * used) @ basis).view_as(transforms)
            length = _step_length(statistics, pull, inverse, direction)
            transforms = transforms + length[:, None, None] * direction
        return BasisCmllrState(counts, statistics.gains(transforms), transforms, sizes)


def _step_length(
    statistics: CmllrStatistics, pull: Tensor, inverse: Tensor, direction: Tensor
) -> Tensor:
    """(S,): Newton's method on count * log|det(I + k A^-1 D)| + k slope - k^2 curvature / 2."""
    slope = (direction * pull).sum((1, 2))
    curvature = (direction * statistics.times_quadratic(direction)).sum((1, 2)) + 1e-20
    relative, counts = inverse @ direction[..., :-1], statistics.counts
    eye = torch.eye(relative.shape[1], device=relative.device)

    def rise(length: Tensor) -> Tensor:
        volume = torch.linalg.slogdet(eye + length[:, None, None] * relative).logabsdet
        return counts * volume + length * slope - length.square() * curvature / 2

    length = torch.zeros_like(slope)
    for _ in range(_NEWTON_STEPS):
        n = torch.linalg.solve_ex(eye + length[:, None, None] * relative, relative).result
        first = counts * n.diagonal(0, 1, 2).sum(1) + slope - length * curvature
        second = (curvature + counts * (n * n.mT).sum((1, 2))).maximum(curvature / 10)
        length = length + first / second
    return length.where(rise(length) >= 0, 0)


def _expected_hessian(mixtures: Mixtures) -> Tensor:
    """Of -Q a frame at the identity, for frames drawn evenly from the model's states."""
    pool, size = mixtures.gaussians, mixtures.gaussians.dimension
    means, variances = (x[mixtures.members].double() for x in (extend(pool.means), pool.variances))
    weights = mixtures.weights[:, None] / variances / mixtures.state_count
    spread = nn.functional.pad(weights.T @ variances, (0, 1)).diag_embed()
    blocks = torch.stack([(means * column[:, None]).T @ means for column in weights.T]) + spread
    eye = torch.eye(size, size + 1).to(blocks)
    quadratic = einsum(eye[:, :size], blocks, "i k, i j l -> i j k l")
    volume = einsum(eye, eye, "i l, k j -> i j k l")
    return rearrange(quadratic + volume, "i j k l -> (i j) (k l)")
