"""Cluster-based reconstruction of the log mel energies that noise has covered.

Raj, Seltzer and Stern, "Reconstruction of missing features for robust speech recognition", 2004,
with the mask of Remes, Palomäki and Kurimo.
"""

import logging
import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import torch
from torch import Tensor, nn

from adapt.errors import (
    AdaptError,
    listing,
    require_choice,
    require_non_negative,
    require_positive,
    require_share,
)
from adapt.features.context import smooth
from adapt.features.layout import check_padded, valid_frames
from adapt.features.spectral import ENERGY_FLOOR
from adapt.gmm import BackgroundModel
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.spectral.clusters import Clusters
from adapt.kernels.spectral.reconstruction import reconstruct
from adapt.learnt import unfitted
from adapt.methods.core.interfaces import Reads, UtteranceAdapter
from adapt.methods.core.speech import TrainingSpeech, Utterances, sample_frames, spread
from adapt.methods.noise.mask_estimator import MaskEstimator
from adapt.methods.noise.mask_training import train_on_masks, tune_for_states
from adapt.methods.noise.masks import (
    DECIBELS,
    loud_level,
    louder_frames,
    snr_mask,
    track_noise,
    with_residue,
)
from adapt.methods.noise.mixing import Mixer
from adapt.methods.noise.speech_detection import SpeechDetector

log = logging.getLogger(__name__)
Mask = Literal["estimated", "oracle", "oracle_pauses"]
Imputation = Literal["ratio", "clusters"]
_FALLBACK_MARGIN = 1.5  # dB; the quietest frames lie that much under the usual noise
_NO_PAUSE = "the quietest quarter of the frames stands in; an `estimator` needs no pauses"
_SOURCE_FRAMES, _TRAINING_FRAMES = 1_000_000, 80_000


class Reconstruction(UtteranceAdapter):
    """Takes noise out of log mel spectra, by a mask of the bins that noise has spoilt.

    Replaces unreliable bins by their estimate under `clusters` Gaussians of clean speech.

    A bin is reliable when it exceeds the tracked noise by `threshold` dB or, with the `oracle`
    mask, when the speech in it exceeds the noise by `oracle_threshold`. A `softness` in dB makes
    the mask a sigmoid, through which gradients pass. Noise more than `clean_snr` dB under the loud
    frames masks nothing, since the clean training speech had as much. With the mask
    `oracle_pauses`, the pauses are found in the speech without its noise, as a listener would.

    The mask looks at spectra averaged over `mask_smoothing` frames to either side, and estimates
    are averaged over `smoothing`: made frame by frame, they jump, and the deltas show it.

    With an `estimator`, the mask is learnt and no noise is tracked. The `imputation` "ratio" then
    lowers each bin to its share of speech, but keeps the share `residue` of its amplitude in any
    case. "clusters" replaces the bins that are mostly noise, as above.

    Pauses say little about babble. There the learnt mask gains most, and our `clusters` and
    `threshold` gain more than those of Remes et al.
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
        "imputation",
        "residue",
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
        estimator: MaskEstimator | None = None,
        imputation: Imputation = "ratio",
        residue: float = 0.0,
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
        require_choice("imputation", imputation, get_args(Imputation))
        require_share(residue=residue)
        self.estimator, self.imputation, self.residue = estimator, imputation, residue
        self.reads = Reads.UTTERANCES | Reads.SPECTRA
        self.knows_only_pauses = mask == "oracle_pauses"
        if mask != "estimated":
            self.estimator, self.unused_settings = None, ("estimator",)
            self.reads |= Reads.LOCAL_SNR
        self.means = unfitted()  # (clusters, bins)
        self.factors = unfitted()  # (clusters, bins, bins): F F^T stays a covariance under any step
        self._reserve("log_weights")
        self._warn_of_unused_settings()

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        batches, labels = spread(speech.whole(), _SOURCE_FRAMES), []
        for batch in batches:
            assert batch.states is not None
            labels.append((~model.silent[batch.states]).long().where(batch.states >= 0, -1))
        self.fit_reference(batches, labels)
        if self.estimator is not None:
            if speech.audio is None:
                raise AdaptError("a mask is learnt from audio, so it must come first in a series")
            mixer = Mixer(speech.audio(), self.estimator.noises)
            train_on_masks(self.estimator, mixer, speech.run)
            tune_for_states(self.estimator, mixer, model, speech.run)

    @torch.no_grad()
    def fit_reference(self, batches: Sequence[Utterances], labels: Sequence[Tensor]) -> None:
        """All but the estimator, from clean spectra and the `labels` of `SpeechDetector.fit`."""
        levelled = [b.each(lambda x, n: x - loud_level(x, n), b.require_spectra()) for b in batches]
        frames = sample_frames(levelled, _TRAINING_FRAMES)
        clean = BackgroundModel.fit(frames, self.clusters, covariance="full")
        self.means = nn.Parameter(clean.gaussians.means)
        self.factors = nn.Parameter(torch.linalg.cholesky(clean.gaussians.full().covariances))
        self.log_weights = clean.weights.log()
        self.detector.fit(batches, labels)

    def mask(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        """How reliable each bin of padded log mel spectra (B, T, bins) is."""
        if self.estimator is not None:
            ratios = self._learnt_ratios(spectra, lengths)
            return snr_mask(DECIBELS * ratios, self.oracle_threshold, self.softness)
        mask, unpaused = self._tracked_mask(spectra, spectra, lengths).tensor_split([-1], dim=2)
        # Reading the answer back from a device, or in a compiled graph, would stall it.
        if spectra.is_cpu and not torch.compiler.is_compiling() and unpaused.any():
            warnings.warn(f"No pause was found in an utterance, so {_NO_PAUSE}", stacklevel=1)
        return mask

    def forward(self, spectra: Tensor, lengths: Tensor, mask: Tensor | None = None) -> Tensor:
        """Padded log mel spectra (B, T, bins) to the same shape. Padding stays as it is."""
        self._require_fit()
        check_padded(spectra, lengths, self.means.shape[1])
        if mask is None and self._lowers_by_ratio:
            log_masks = nn.functional.logsigmoid(self._learnt_ratios(spectra, lengths))
            return spectra + with_residue(log_masks, self.residue)
        mask = self.mask(spectra, lengths) if mask is None else mask
        valid, level = valid_frames(spectra, lengths)[..., None], loud_level(spectra, lengths)
        bounds, mask = (spectra - level).where(valid, 0), mask.masked_fill(~valid, 1)
        clusters = Clusters(self.log_weights, self.means, self.factors @ self.factors.mT)
        found = reconstruct(clusters, bounds.flatten(0, 1), mask.flatten(0, 1), self.sweeps)
        found = smooth(found.view_as(bounds), lengths, self.smoothing)
        lowered = (bounds - found.maximum(math.log(ENERGY_FLOOR) - level)).clamp(min=0)
        return spectra - lowered * (1 - mask.to(lowered))

    def prepare(self, utterances: Utterances) -> Utterances:
        noisy = utterances.require_spectra()
        if self._lowers_by_ratio:
            spectra = utterances.each(self, noisy)
            mask = (spectra - noisy).exp()
        else:
            mask = self._packed_mask(utterances)
            spectra = utterances.each(lambda x, m, n: self(x, n, m), noisy, mask)
        assert utterances.from_spectra is not None
        frames, reliability = utterances.from_spectra(spectra), mask.to(spectra).mean(1)
        return replace(utterances, frames=frames, spectra=spectra, reliability=reliability)

    @property
    def _lowers_by_ratio(self) -> bool:
        return self.estimator is not None and self.imputation == "ratio"

    def _packed_mask(self, utterances: Utterances) -> Tensor:
        spectra, lengths = utterances.require_spectra(), utterances.lengths
        heard = spectra
        if self.knows_only_pauses:
            if utterances.local_snr is not None:
                heard = spectra + nn.functional.logsigmoid(utterances.local_snr / DECIBELS)
        elif Reads.LOCAL_SNR in self.reads:
            if utterances.local_snr is None:  # No noise was added.
                return torch.ones_like(spectra, dtype=torch.bool)
            return snr_mask(utterances.local_snr, self.oracle_threshold, self.softness)
        elif self.estimator is not None:
            return utterances.each(self.mask, spectra)
        tracked = utterances.each(self._tracked_mask, spectra, heard)
        mask, unpaused = tracked.tensor_split([-1], dim=1)
        if count := int(unpaused[(lengths.cumsum(0) - 1)[lengths > 0]].sum()):
            share = f"{count} of {len(lengths)} utterances"
            log.warning("No pause was found in %s, so %s", share, _NO_PAUSE)
        return mask

    def _learnt_ratios(self, spectra: Tensor, lengths: Tensor) -> Tensor:
        """log(S / N), (B, T, bins). It is infinite on padding, and in a clean utterance."""
        assert self.estimator is not None
        ratios, valid = self.estimator(spectra, lengths), valid_frames(spectra, lengths)[..., None]
        noise = (spectra + nn.functional.logsigmoid(-ratios)).where(valid, -1e4).detach()
        noise = noise.logsumexp((1, 2), keepdim=True) - lengths.log()[:, None, None]
        is_noisy = DECIBELS * (loud_level(spectra, lengths) - noise) <= self.clean_snr
        return ratios.where(valid & is_noisy, math.inf)

    def _tracked_mask(self, spectra: Tensor, heard: Tensor, lengths: Tensor) -> Tensor:
        """(B, T, bins + 1). The last column marks noisy utterances with no pause in `heard`."""
        speech, plain = self.detector(heard, lengths), spectra.detach()
        # Without a pause nothing would be masked, so the quietest frames stand in for one.
        unpaused = (speech.sum(1) == lengths)[:, None]
        noise = track_noise(spectra, lengths, louder_frames(plain, lengths).where(unpaused, speech))
        overall = DECIBELS * (loud_level(plain, lengths) - noise.detach().logsumexp(2, True))
        is_clean, unpaused = overall > self.clean_snr, unpaused[..., None]
        noise = noise.masked_fill(is_clean, -math.inf) + _FALLBACK_MARGIN / DECIBELS * unpaused
        snr = DECIBELS * (smooth(spectra, lengths, self.mask_smoothing) - noise)
        mask = snr_mask(snr, self.threshold, self.softness)
        return torch.cat([mask, (unpaused & ~is_clean).to(mask)], dim=2)

    def _warn_of_unused_settings(self) -> None:
        if self.estimator is None:
            return
        names = ["threshold", "mask_smoothing"]
        names += ["sweeps", "smoothing", "softness"] * self._lowers_by_ratio
        defaults = Reconstruction.__init__.__kwdefaults__ or {}
        if changed := [name for name in names if getattr(self, name) != defaults[name]]:
            log.warning(
                "A learnt mask does not use %s: that needs adapt=reconstruct_by_pauses",
                listing(changed),
            )
