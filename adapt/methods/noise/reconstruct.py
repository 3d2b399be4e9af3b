"""Cluster-based reconstruction of the log mel energies that noise has covered.

Raj, Seltzer and Stern, "Reconstruction of missing features for robust speech recognition", 2004,
with the mask of Remes, Palomäki and Kurimo.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import torch
from torch import Tensor, nn

from adapt.errors import require_choice, require_non_negative, require_positive
from adapt.features.context import smooth
from adapt.features.layout import check_padded, valid_frames
from adapt.features.spectral import ENERGY_FLOOR
from adapt.gmm import BackgroundModel
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.spectral.clusters import Clusters
from adapt.kernels.spectral.reconstruction import reconstruct
from adapt.methods.core.interfaces import Reads, UtteranceAdapter, unfitted
from adapt.methods.core.speech import TrainingSpeech, Utterances, sample_frames, spread
from adapt.methods.noise.masks import DECIBELS, snr_mask, track_noise
from adapt.methods.noise.speech_detection import SpeechDetector

Mask = Literal["estimated", "oracle"]
_SOURCE_FRAMES, _TRAINING_FRAMES = 1_000_000, 80_000


class Reconstruction(UtteranceAdapter):
    """Replaces unreliable bins by their estimate under `clusters` Gaussians of clean speech.

    A bin is reliable when it exceeds the tracked noise by `threshold` dB or, with the `oracle`
    mask, when the speech in it exceeds the noise by `oracle_threshold`. A `softness` in dB makes
    the mask a sigmoid, through which gradients pass. Noise more than `clean_snr` dB under the loud
    frames masks nothing, since the clean training speech had as much.

    The mask looks at spectra averaged over `mask_smoothing` frames to either side, and estimates
    are averaged over `smoothing`: made frame by frame, they jump, and the deltas show it.
    """

    late_settings = (
        "mask",
        "threshold",
        "oracle_threshold",
        "clean_snr",
        "softness",
        "sweeps",
        "mask_smoothing",
        "smoothing",
    )
    log_weights: Tensor  # (clusters,)

    def __init__(
        self,
        clusters: int = 32,
        *,
        detector: SpeechDetector | None = None,
        mask: Mask = "estimated",
        threshold: float = 4.5,
        oracle_threshold: float = 0.0,
        clean_snr: float = 30.0,
        softness: float = 0.0,
        sweeps: int = 3,
        mask_smoothing: int = 1,
        smoothing: int = 4,
    ) -> None:
        super().__init__()
        require_positive(clusters=clusters)
        require_non_negative(
            softness=softness, sweeps=sweeps, mask_smoothing=mask_smoothing, smoothing=smoothing
        )
        require_choice("the mask", mask, get_args(Mask))
        self.clusters, self.detector = clusters, detector or SpeechDetector()
        self.threshold, self.oracle_threshold = float(threshold), float(oracle_threshold)
        self.clean_snr, self.softness, self.sweeps = float(clean_snr), softness, sweeps
        self.mask_smoothing, self.smoothing = mask_smoothing, smoothing
        self.reads = Reads.UTTERANCES | Reads.SPECTRA
        if mask == "oracle":
            self.reads |= Reads.LOCAL_SNR
        self.means = unfitted()  # (clusters, bins)
        self.factors = unfitted()  # (clusters, bins, bins): F F^T stays a covariance under any step
        self._reserve("log_weights")

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        batches, labels = spread(speech.whole(), _SOURCE_FRAMES), []
        for batch in batches:
            assert batch.states is not None
            labels.append((~model.silent[batch.states]).long().where(batch.states >= 0, -1))
        self.fit_reference(batches, labels)

    @torch.no_grad()
    def fit_reference(self, batches: Sequence[Utterances], labels: Sequence[Tensor]) -> None:
        """From clean spectra, and the `labels` of `SpeechDetector.fit`."""
        levelled = [b.each(lambda x, n: x - _level(x, n), b.require_spectra()) for b in batches]
        frames = sample_frames(levelled, _TRAINING_FRAMES)
        clean = BackgroundModel.fit(frames, self.clusters, covariance="full")
        self.means = nn.Parameter(clean.gaussians.means)
        self.factors = nn.Parameter(torch.linalg.cholesky(clean.gaussians.full().covariances))
        self.log_weights = clean.weights.log()
        self.detector.fit(batches, labels)

    def mask(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        """How reliable each bin of padded log mel spectra (B, T, bins) is."""
        noise = track_noise(spectra, lengths, self.detector(spectra, lengths))
        overall = DECIBELS * (_level(spectra, lengths) - noise.detach().logsumexp(2, keepdim=True))
        noise = noise.masked_fill(overall > self.clean_snr, -math.inf)
        snr = DECIBELS * (smooth(spectra, lengths, self.mask_smoothing) - noise)
        return snr_mask(snr, self.threshold, self.softness)

    def forward(self, spectra: Tensor, lengths: Tensor, mask: Tensor | None = None) -> Tensor:
        """Padded log mel spectra (B, T, bins) to the same shape. Padding stays as it is."""
        self._require_fit()
        check_padded(spectra, lengths, self.means.shape[1])
        mask = self.mask(spectra, lengths) if mask is None else mask
        valid, level = valid_frames(spectra, lengths)[..., None], _level(spectra, lengths)
        bounds, mask = (spectra - level).where(valid, 0), mask.masked_fill(~valid, 1)
        clusters = Clusters(self.log_weights, self.means, self.factors @ self.factors.mT)
        found = reconstruct(clusters, bounds.flatten(0, 1), mask.flatten(0, 1), self.sweeps)
        found = smooth(found.view_as(bounds), lengths, self.smoothing)
        lowered = (bounds - found.maximum(math.log(ENERGY_FLOOR) - level)).clamp(min=0)
        return spectra - lowered * (1 - mask.to(lowered))

    def prepare(self, utterances: Utterances) -> Utterances:
        spectra = utterances.require_spectra()
        if Reads.LOCAL_SNR not in self.reads:
            mask = utterances.each(self.mask, spectra)
        elif utterances.local_snr is None:  # No noise was added.
            mask = torch.ones_like(spectra, dtype=torch.bool)
        else:
            mask = snr_mask(utterances.local_snr, self.oracle_threshold, self.softness)
        spectra = utterances.each(lambda x, m, n: self(x, n, m), spectra, mask)
        assert utterances.from_spectra is not None
        frames, reliability = utterances.from_spectra(spectra), mask.to(spectra).mean(1)
        return replace(utterances, frames=frames, spectra=spectra, reliability=reliability)


def _level(spectra: Tensor, lengths: Tensor) -> Tensor:
    """(B, 1, 1): the log energy of an utterance's loud frames, which noise hardly changes."""
    energies = spectra.logsumexp(2).where(valid_frames(spectra, lengths), -1e4)
    energies = nn.functional.pad(energies, (0, 1), value=-1e4)
    return (energies.softmax(1) * energies).sum(1)[:, None, None]
