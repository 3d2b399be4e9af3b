"""Viterbi EM as Lightning modules. An epoch is one iteration."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import torch
from lightning.pytorch import LightningModule

from adapt.errors import require_non_negative, require_positive
from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.gmm.projections import MlltStatistics, estimate_mllt
from adapt.gmm.statistics import MixtureStatistics
from adapt.gmm.updates import reestimate, split
from adapt.methods import Cmllr, CmllrStatistics
from adapt.methods.affine import transform_frames
from adapt.recipes.aligned_batch import AlignedBatch
from adapt.recipes.system import Projection, System
from adapt.search.pronunciation_counts import with_learnt_probabilities

_GROWING_SHARE = 0.7  # of the iterations; the rest let the last Gaussians settle


@dataclass(frozen=True, kw_only=True)
class Schedule:
    gaussians: int  # at most
    iterations: int
    realign: Sequence[int]  # the iterations, counted from 0, that start with a new alignment
    frames_per_gaussian: float  # at least
    variance_smoothing: float  # in frames; see `reestimate`

    def __post_init__(self) -> None:
        require_positive(
            gaussians=self.gaussians,
            iterations=self.iterations,
            frames_per_gaussian=self.frames_per_gaussian,
        )
        require_non_negative(variance_smoothing=self.variance_smoothing)

    def size_after(self, iteration: int, states: int) -> int:
        progress = min(1, (iteration + 1) / max(1, _GROWING_SHARE * self.iterations))
        return round(states + progress * max(0, self.gaussians - states))


class ViterbiTraining(LightningModule):
    """Re-estimates and grows `system`'s mixtures, and keeps the items of `batches` current."""

    def __init__(
        self,
        system: System,
        batches: list[AlignedBatch],
        schedule: Schedule,
        seed: int,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.projection, self.model = system.projection, system.model
        self.hmm, self.lexicon = system.hmm, system.lexicon
        self.batches, self.schedule = batches, schedule
        self.generator = torch.Generator().manual_seed(seed)
        self.graphs = [batch.graphs(self.hmm, self.lexicon) for batch in batches]
        self.statistics: MixtureStatistics | None = None

    def configure_optimizers(self) -> None:
        return None

    @torch.no_grad()
    def training_step(self, batch: AlignedBatch, index: int) -> None:
        updated = self.refresh(batch)
        if self.current_epoch in self.schedule.realign:
            updated = updated.realigned(self.hmm, self.graphs[index], self.model.mixtures)
        if updated is not batch:
            self.batches[index] = updated.to("cpu")
        self.accumulate(updated)

    def refresh(self, batch: AlignedBatch) -> AlignedBatch:
        """The batch with the features that this iteration uses."""
        return batch

    def accumulate(self, batch: AlignedBatch) -> None:
        mixtures = self.model.mixtures
        part = mixtures.accumulate(batch.frames, batch.posteriors(mixtures))
        self.statistics = part if self.statistics is None else self.statistics + part

    def on_train_epoch_end(self) -> None:
        assert self.statistics is not None
        statistics, self.statistics, schedule = self.statistics, None, self.schedule
        mixtures = reestimate(self.model.mixtures, statistics, schedule.variance_smoothing)
        if self.current_epoch < _GROWING_SHARE * schedule.iterations:
            occupancy = mixtures.state_sums(statistics.component_counts[0])
            size = schedule.size_after(self.current_epoch, mixtures.state_count)
            mixtures = split(
                mixtures, occupancy, size, schedule.frames_per_gaussian, self.generator
            )
        self.model.mixtures = mixtures
        self.log("log_likelihood", statistics.mean_log_likelihood.float())
        self.log("gaussians", float(len(mixtures.gaussians)))

    def result(self) -> System:
        states = torch.cat([batch.states[batch.aligned] for batch in self.batches])
        hmm = self.hmm.with_transitions(states.numpy())
        aligned = (
            (utterance.words or (), contexts.numpy())
            for b in self.batches
            for utterance, contexts in zip(
                b.speech.utterances, b.speech.split(b.contexts), strict=True
            )
        )
        lexicon = with_learnt_probabilities(self.lexicon, hmm.phones, aligned)
        return System(self.projection, hmm, lexicon, self.model.mixtures)


class MlltTraining(ViterbiTraining):
    """In the `mllt` iterations, it rotates the features and the means instead of updating."""

    def __init__(
        self,
        system: System,
        batches: list[AlignedBatch],
        schedule: Schedule,
        seed: int,
        mllt: Collection[int],
    ) -> None:
        super().__init__(system, batches, schedule, seed)
        self.mllt = [iteration for iteration in mllt if iteration < schedule.iterations - 1]
        self.scatter: MlltStatistics | None = None

    def refresh(self, batch: AlignedBatch) -> AlignedBatch:
        if self.current_epoch - 1 not in self.mllt:
            return batch
        return batch.with_frames(self.projection(batch.speech.frames, batch.speech.lengths))

    def accumulate(self, batch: AlignedBatch) -> None:
        if self.current_epoch not in self.mllt:
            super().accumulate(batch)
            return
        mixtures = self.model.mixtures
        spoken, posteriors = batch.speech_posteriors(mixtures, self.model.silent)
        part = MlltStatistics.of(mixtures.gaussians, batch.frames[spoken], posteriors)
        self.scatter = part if self.scatter is None else self.scatter + part

    def on_train_epoch_end(self) -> None:
        if self.scatter is None:
            super().on_train_epoch_end()
            return
        rotation, self.scatter = estimate_mllt(self.scatter).float(), None
        old, projection = self.model.mixtures, self.projection
        pool = DiagonalGaussians(old.gaussians.means @ rotation.T, old.gaussians.variances)
        self.model.mixtures = old.with_parameters(pool, old.weights)
        assert projection.matrix is not None
        self.projection = Projection(rotation @ projection.matrix, projection.context)


def normalise_speakers(
    batch: AlignedBatch, projection: Projection, mixtures: Mixtures, silent: torch.Tensor
) -> AlignedBatch:
    """Give the batch new frames: each speaker's plain ones under a CMLLR towards `mixtures`."""
    speech, (spoken, posteriors) = batch.speech, batch.speech_posteriors(mixtures, silent)
    plain, speakers = projection(speech.frames, speech.lengths), speech.frame_speakers
    statistics = CmllrStatistics.of(
        mixtures.gaussians, plain[spoken], posteriors, speakers[spoken], speech.speaker_count
    )
    transforms = Cmllr().estimate(statistics).transforms
    return batch.with_frames(transform_frames(plain, transforms, speakers))


class SpeakerAdaptiveTraining(ViterbiTraining):
    """Anastasakos et al., 1996: the `cmllr` iterations start by normalising every speaker anew."""

    def __init__(
        self,
        system: System,
        batches: list[AlignedBatch],
        schedule: Schedule,
        seed: int,
        cmllr: Collection[int],
    ) -> None:
        super().__init__(system, batches, schedule, seed)
        self.cmllr = cmllr

    def refresh(self, batch: AlignedBatch) -> AlignedBatch:
        if self.current_epoch not in self.cmllr:
            return batch
        return normalise_speakers(batch, self.projection, self.model.mixtures, self.model.silent)
