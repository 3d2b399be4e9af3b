"""CMLLR in a learnt basis, of which a speaker uses more the more frames there are.

Povey and Yao, "A basis method for robust estimation of constrained MLLR", 2011:
W = [I 0] + sum_n d_n W_n. The W_n are the principal directions of the training speakers' gradients
of Q, in the metric of Q's expected Hessian, so plain gradient steps converge quickly.
"""

from dataclasses import dataclass

import torch
from einops import einsum, rearrange
from torch import Tensor, nn

from adapt.errors import require_non_negative, require_positive
from adapt.gmm.mixtures import Mixtures
from adapt.hmm.acoustic_model import AcousticModel
from adapt.hmm.speaker_streams import SpeakerStream
from adapt.kernels.core.packing import extend
from adapt.kernels.solvers.basis_constants import ROUNDING
from adapt.kernels.solvers.basis_steps import ascend
from adapt.kernels.statistics.sums import cross_sum
from adapt.learnt import unfitted
from adapt.methods.affine.affine_adapter import (
    AffineAdapter,
    AffineState,
    CmllrStatistics,
    mixed_precisions,
)
from adapt.methods.affine.cmllr import Cmllr
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech, Utterances
from adapt.methods.core.subspace import NestedBasis

_PIECE_FRAMES = 300  # Training speech is cut into pieces about as long as an utterance.
_PRIOR_SWEEPS = 15
_PRIOR_FLOOR = 0.5  # of the mean variance, for the directions that no training speaker took


@dataclass(frozen=True)
class BasisCmllrState(AffineState):
    sizes: Tensor  # (S,): how many basis matrices were used

    def fallbacks(self) -> list[str | None]:
        return self._too_brief(self.sizes > 0)


class BasisCmllr(AffineAdapter[BasisCmllrState], NestedBasis):
    """A feature transform as a sum of learnt ones: W = [I 0] + sum_n d_n W_n (Povey and Yao).

    Uses `size_scale` matrices a frame, up to `size`, and none under `min_frames` frames.

    A `prior_weight` above 0 makes the estimate MAP. W then starts from the mean of the training
    speakers' transforms, the W_n are the principal directions of those, and each d_n has a normal
    prior with their variance, counted `prior_weight` times since frames are not independent.
    Without that prior, a single utterance is overfitted.
    """

    centre: Tensor  # (D, D + 1), with a prior only
    variances: Tensor  # (size,), likewise

    late_settings = "size_scale", "min_frames", "steps", "iterations"
    widest = 4000

    def __init__(
        self,
        size: int = 1000,
        *,
        size_scale: float = 0.2,
        min_frames: float = 50.0,
        steps: int = 10,
        iterations: int = 1,
        prior_weight: float = 0.0,
    ) -> None:
        super().__init__(iterations)
        require_positive(size=size, size_scale=size_scale, min_frames=min_frames, steps=steps)
        require_non_negative(prior_weight=prior_weight)
        self.size, self.size_scale, self.min_frames = size, size_scale, min_frames
        self.steps, self.prior_weight = steps, prior_weight
        self.basis = unfitted()  # (size, D, D + 1)
        if prior_weight:
            self.centre, self.variances = unfitted(), unfitted()

    def target(self, model: AcousticModel) -> AcousticModel:
        return model.normalised()

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: BasisCmllrState
    ) -> tuple[AcousticModel, Tensor]:
        """Frames that were left alone keep the plain model."""
        return super().adapt(model, frames, state) if state.sizes else (model, frames)

    def widen(self) -> None:
        self.size = self.widest

    def narrow(self) -> None:
        self.basis = nn.Parameter(self.basis[: self.size])
        if self.prior_weight:
            self.variances = nn.Parameter(self.variances[: self.size])

    def streams(
        self, model: AcousticModel, speech: Utterances, state: BasisCmllrState
    ) -> list[SpeakerStream]:
        (stream,) = super().streams(model, speech, state)
        alone = state.sizes[speech.frame_speakers] == 0
        plain = SpeakerStream.plain(model.mixtures, speech.frames)
        return [stream.times(~alone), plain.times(alone)]

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        mixtures = self.target(model).mixtures
        factor = torch.linalg.cholesky(_expected_hessian(mixtures))
        whitening = torch.linalg.inv(factor)
        if self.prior_weight:
            cmllr = Cmllr(sweeps=_PRIOR_SWEEPS, iterations=1)
            found = torch.cat(speech.map(lambda b: cmllr.enroll_for_target(model, b).transforms))
            spread = (found - found.mean(0)).flatten(1) @ factor
            variances, directions = torch.linalg.eigh(spread.T @ spread / len(found))
            floor = (_PRIOR_FLOOR * variances.mean()).clamp(min=1e-6)
            self.centre = nn.Parameter(found.mean(0).float())
            self.variances = nn.Parameter((variances + floor).flip(0)[: self.size].float())
        else:
            scatter = torch.zeros_like(factor)
            for part in speech.run.keep(lambda b: _gradients(model, mixtures, b), speech.batches):
                scatter.addmm_(part.double().T, part.double())
            directions = torch.linalg.eigh(whitening @ scatter @ whitening.T).eigenvectors
        basis = directions.flip(1)[:, : self.size].T @ whitening
        self.basis = nn.Parameter(basis.unflatten(1, (mixtures.gaussians.dimension, -1)).float())

    def estimate(self, statistics: CmllrStatistics) -> BasisCmllrState:
        self._require_fit()
        counts, start = statistics.counts, statistics.identity()
        whole, prior = counts + ROUNDING, counts.new_zeros(len(self.basis))
        sizes = (self.size_scale * whole).long().clamp(max=len(prior)) * (whole >= self.min_frames)
        if self.prior_weight:
            start = self.centre.double().expand_as(start)
            prior = self.prior_weight / self.variances.double().abs()
        sums = counts, statistics.linear, statistics.quadratic
        transforms = ascend(*sums, start, self.basis, prior, sizes, self.steps)
        return BasisCmllrState(counts, statistics.gains(transforms), transforms, sizes)


def _gradients(model: AcousticModel, target: Mixtures, batch: AlignedSpeech) -> Tensor:
    """Of Q at the identity, over the square root of the count, for each piece of the batch."""
    batch = batch[batch.speakers.argsort(stable=True)]
    pieces = torch.arange(len(batch.frames)).to(batch.speakers) // _PIECE_FRAMES + batch.speakers
    count = len(batch.frames) // _PIECE_FRAMES + batch.speaker_count
    precisions, targets = mixed_precisions(target.gaussians, batch.posteriors(model.mixtures))
    pull = cross_sum(targets - precisions * batch.frames, extend(batch.frames), pieces, count)
    counts = pull.new_zeros(count).index_add(0, pieces, batch.weights.double())[:, None, None]
    gradient = pull + counts * torch.eye(*pull.shape[1:], device=pull.device)
    return (gradient / counts.clamp(min=1).sqrt()).flatten(1).float()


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
