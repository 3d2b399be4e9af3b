"""Vocal tract length normalisation with no transcript, as a soft choice among warps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from adapt.errors import require_positive
from adapt.frontend.background import first_estimate
from adapt.frontend.sampling import PAUSE, SPEECH
from adapt.frontend.step import Step
from adapt.gmm import BackgroundModel, DiagonalGaussians
from adapt.methods import AlignedSpeech
from adapt.methods.affine import extend, transform_features, transform_frames
from adapt.methods.interfaces import unfitted
from adapt.methods.vtln import imitation
from adapt.records import Statistics

_PAUSE_GAUSSIANS = 4
_GROWTH = 8, 8, 4, 2, 1  # Each round has this fraction of the Gaussians: few cannot learn voices.
_FITTING_STRIDE = 5  # frames
_LEAST_LOG_SHARE = -30.0  # Smaller values would be denormal, and slow.


@dataclass(frozen=True)
class WarpStatistics(Statistics):
    log_likelihoods: Tensor  # (S, F): under each warp


class Warp(Step):
    """W = sum_f p(f | frames) W_f, over 2 * `steps` + 1 factors that are `step` apart in log.

    W_f is the transform of `Vtln`. p(x | f) = p_pause(x) + p_speech(W_f x), so pauses say nothing
    of the warp. A frame counts `frame_weight` times, since frames are not independent.
    """

    rounds = 1
    pause_means: Tensor  # (P, D)
    pause_variances: Tensor
    pause_weights: Tensor  # (P,): with `weights`, they sum to 1
    means: Tensor  # (G, D): of speech with its warps undone
    variances: Tensor
    weights: Tensor

    def __init__(
        self, *, steps: int = 6, step: float = 0.04, gaussians: int = 64, frame_weight: float = 0.1
    ) -> None:
        super().__init__()
        require_positive(steps=steps, step=step, gaussians=gaussians, frame_weight=frame_weight)
        self.steps, self.step = steps, step
        self.gaussians, self.frame_weight = gaussians, frame_weight
        self.transforms = unfitted()  # (F, D, D + 1)
        self._reserve("pause_means", "pause_variances", "pause_weights")
        self._reserve("means", "variances", "weights")

    @property
    def factors(self) -> list[float]:
        return (torch.arange(-self.steps, self.steps + 1) * self.step).exp().tolist()

    def fit(self, batches: Sequence[AlignedSpeech], warps: Mapping[float, Tensor]) -> None:
        """`warps` has, for each of the `factors`, the matrix (D, D) that warps a row of frames."""
        batches = [batch[torch.arange(0, len(batch.frames), _FITTING_STRIDE)] for batch in batches]
        spoken = torch.cat([b.frames[b.states == SPEECH] for b in batches]).double()
        joint = (extend(torch.cat([spoken, spoken @ warps[f].double()], 1)) for f in self.factors)
        self.transforms = nn.Parameter(torch.stack([imitation(z.T @ z) for z in joint]).float())
        share = len(spoken) / sum(len(batch.frames) for batch in batches)
        self._keep("pause_", first_estimate(batches, PAUSE, _PAUSE_GAUSSIANS), 1 - share)
        normalised = batches
        for fraction in _GROWTH:
            self._keep("", first_estimate(normalised, SPEECH, self.gaussians // fraction), share)
            normalised = list(map(self._normalised, batches))

    def accumulate(
        self, features: Tensor, lengths: Tensor, counted: Tensor, last: Tensor | None
    ) -> WarpStatistics:
        scores = self._log_likelihoods(features.flatten(0, 1)).unflatten(0, counted.shape)
        return WarpStatistics(scores.where(counted[..., None], 0).double().sum(1))

    def estimate(self, statistics: WarpStatistics) -> Tensor:
        """(S, D, D + 1)."""
        posteriors = (self.frame_weight * statistics.log_likelihoods).softmax(1)
        return torch.tensordot(posteriors, self.transforms.double(), 1)

    def forward(self, features: Tensor, lengths: Tensor, estimate: Tensor) -> Tensor:
        return transform_features(features, estimate)

    def _log_likelihoods(self, frames: Tensor) -> Tensor:
        """(T, F)."""
        warped = (extend(frames) @ self.transforms.flatten(0, 1).T).view(-1, frames.shape[1])
        speech = _mixture(warped, self.means, self.variances, self.weights)
        pause = _mixture(frames, self.pause_means, self.pause_variances, self.pause_weights)
        return speech.view(len(frames), len(self.transforms)).logaddexp(pause[:, None])

    def _keep(self, prefix: str, model: BackgroundModel, share: float) -> None:
        for name in ("means", "variances"):
            setattr(self, prefix + name, model.gaussians.get_buffer(name))
        setattr(self, prefix + "weights", share * model.weights)

    def _normalised(self, batch: AlignedSpeech) -> AlignedSpeech:
        scores = _FITTING_STRIDE * self._log_likelihoods(batch.frames).double()
        sums = scores.new_zeros(batch.speaker_count, scores.shape[1])
        transforms = self.estimate(WarpStatistics(sums.index_add(0, batch.speakers, scores)))
        return replace(batch, frames=transform_frames(batch.frames, transforms, batch.speakers))


def _mixture(frames: Tensor, means: Tensor, variances: Tensor, weights: Tensor) -> Tensor:
    scores = DiagonalGaussians(means, variances).log_densities(frames) + weights.log()
    best = scores.amax(1, True).detach()
    return (scores - best).clamp(min=_LEAST_LOG_SHARE).exp().sum(1).log() + best[:, 0]
