"""Vocal tract length normalisation (VTLN) of log mel spectra, with no transcript.

A warp of the frequency axis moves every bin, where a transform of cepstra moves only the envelope.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from adapt.errors import require_positive
from adapt.frontend.chains import Fitter, FittingChain, from_settings
from adapt.frontend.step import Step
from adapt.gmm import BackgroundModel, DiagonalGaussians
from adapt.methods.core.speech import sample_frames
from adapt.records import Statistics

_FACTORS = torch.linspace(-0.24, 0.24, 17).exp().tolist()  # from 0.79 to 1.27
_PRIOR_PLACES = 4.0  # the prior's deviation, in places among the factors
_FRAME_WEIGHT = 0.1  # Neighbouring frames are far from independent.
_SPEAKER_FRAMES = 500  # that choose a training speaker's warp
_MODEL_FRAMES = 30_000
_FRAMES_A_GAUSSIAN = 50


@dataclass(frozen=True)
class WarpStatistics(Statistics):
    scores: Tensor  # (S, warps): the log-likelihood of the speech under each


class Warp(Step):
    """Warps spectra that have lost their mean, so that their cepstra fit a mixture of Gaussians.

    The estimate (S,) is the posterior mean of the speaker's place among the warps.
    """

    rounds = 1
    warps: Tensor  # (warps, bins, bins)
    dct: Tensor  # (bins, cepstra)
    log_volumes: Tensor  # (warps,): without them, warps that shrink the cepstra would win
    means: Tensor  # (G, cepstra)
    variances: Tensor
    log_weights: Tensor  # (G,)

    def __init__(self, gaussians: int = 32) -> None:
        super().__init__()
        require_positive(gaussians=gaussians)
        self.gaussians = gaussians
        self._reserve("warps", "dct", "log_volumes", "means", "variances", "log_weights")

    def fit(self, speakers: list[Tensor], warps: Tensor, dct: Tensor) -> None:
        """On each speaker's frames (T, bins) of speech. Warps and the mixture take turns."""
        self.warps, self.dct = warps, dct
        cepstra = sample_frames(speakers, _MODEL_FRAMES) @ (warps @ dct)
        covariances = torch.stack([warped.double().T.cov() for warped in cepstra])
        self.log_volumes = torch.linalg.cholesky(covariances).diagonal(0, 1, 2).log().sum(1).float()
        warped = speakers
        # A large mixture would learn each kind of voice, and find every speaker best unwarped.
        for size in (2, 4, 8, 16, self.gaussians, self.gaussians):
            frames = sample_frames(warped, _MODEL_FRAMES) @ dct
            size = max(1, min(size, self.gaussians, len(frames) // _FRAMES_A_GAUSSIAN))
            mixture = BackgroundModel.fit(frames, size, iterations=3)
            self.means, self.variances = map(mixture.gaussians.get_buffer, ("means", "variances"))
            self.log_weights = mixture.weights.log()
            scores = torch.stack([self._scores(frames).sum(0) for frames in speakers])
            matrices = self._matrices(self.estimate(WarpStatistics(scores)))
            warped = list(map(torch.matmul, speakers, matrices))

    def accumulate(
        self, features: Tensor, lengths: Tensor, counted: Tensor, last: Tensor | None
    ) -> WarpStatistics:
        scores = self._scores(features.flatten(0, 1)).unflatten(0, counted.shape)
        spoken = counted & _is_speech(features)
        return WarpStatistics(scores.where(spoken[..., None], 0).double().sum(1))

    def estimate(self, statistics: WarpStatistics) -> Tensor:
        places = torch.arange(len(self.warps), device=self.warps.device).to(statistics.scores)
        log_prior = -((places - places.mean()) / _PRIOR_PLACES).square() / 2
        return (_FRAME_WEIGHT * statistics.scores + log_prior).softmax(1) @ places

    def forward(self, features: Tensor, lengths: Tensor, estimate: Tensor) -> Tensor:
        return features @ self._matrices(estimate)

    def _scores(self, frames: Tensor) -> Tensor:
        """(T, warps), of frames (T, bins)."""
        pool = DiagonalGaussians(self.means, self.variances)
        by_warp = [
            (pool.log_densities(frames @ projection) + self.log_weights).logsumexp(1)
            for projection in self.warps @ self.dct
        ]
        return torch.stack(by_warp, dim=1) + self.log_volumes

    def _matrices(self, estimate: Tensor) -> Tensor:
        """(S, bins, bins): between the two nearest warps."""
        places = torch.arange(len(self.warps), device=self.warps.device)
        shares = (1 - (estimate.to(self.warps)[:, None] - places).abs()).clamp(min=0)
        return torch.tensordot(shares, self.warps, dims=1)


class WarpFitter(Fitter):
    on_spectra, needs_warps, suits_whisper = True, False, False

    def __init__(self, name: str, settings: Mapping[str, Any], chosen: Collection[str]) -> None:
        super().__init__(name, settings, chosen)
        self.step: Warp = from_settings(name, Warp, settings)

    def fit(self, chain: FittingChain) -> None:
        chain.subtract_mean()
        speakers = []
        for batch in chain.plain:
            owners, spoken = (
                batch.speakers.repeat_interleave(batch.lengths),
                _is_speech(batch.frames),
            )
            speakers += [
                sample_frames([batch.frames[spoken & (owners == owner)]], _SPEAKER_FRAMES)
                for owner in owners[spoken].unique()
            ]
        warps = torch.stack(list(map(chain.mfcc.fbank().warp_matrix, _FACTORS)))
        self.step.fit(speakers, warps, chain.mfcc.dct.clone())
        chain.add(self.name, self.step)


def _is_speech(spectra: Tensor) -> Tensor:
    """Whether each frame is louder than the speaker's mean."""
    return spectra.mean(-1) > 0
