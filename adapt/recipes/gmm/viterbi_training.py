"""Viterbi EM as Lightning modules. An epoch is one iteration."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch

from adapt.errors import require_non_negative, require_positive
from adapt.gmm import DiagonalGaussians, Mixtures
from adapt.gmm.projections import MlltStatistics, estimate_mllt
from adapt.gmm.updates import reestimate, split
from adapt.kernels.core.threads import SideBySide
from adapt.methods import Cmllr, CmllrStatistics
from adapt.methods.affine.affine_adapter import transform_frames
from adapt.recipes.engine import processes
from adapt.recipes.engine.scratch import Spool
from adapt.recipes.engine.sharding import ShardedModule, Turn
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from adapt.recipes.gmm.system import Projection, System
from adapt.recipes.gmm.training_job import TrainingJob
from adapt.records import Statistics
from adapt.search.alignment import TranscriptGraphs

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


class ViterbiTraining(ShardedModule):
    """Re-estimates and grows `system`'s mixtures, and keeps the items of `batches` current."""

    def __init__(
        self, system: System, batches: Spool[AlignedBatch], schedule: Schedule, job: TrainingJob
    ) -> None:
        super().__init__()
        self.projection, self.model = system.projection, system.model
        self.hmm, self.job = system.hmm, job
        self.batches, self.schedule = batches, schedule
        self.generator = torch.Generator().manual_seed(job.seed)
        self.graphs = job.passes.scratch.spool(len(batches), resident=job.resident)
        self.statistics: Any = None

    def configure_optimizers(self) -> None:
        return None

    def prepare_ahead(self, turn: Turn[AlignedBatch]) -> None:
        if turn.batch is not None and self.current_epoch in self.schedule.realign:
            self._graphs(turn.index, turn.batch)

    def _graphs(self, index: int, batch: AlignedBatch) -> TranscriptGraphs:
        return self.graphs.get(index, partial(self.job.graphs, batch.speech, self.hmm))

    @torch.no_grad()
    def training_step(self, turn: Turn[AlignedBatch], _: int) -> None:
        if turn.batch is not None:
            self.steps.add(partial(self._step, turn.index, turn.batch))

    def _step(self, index: int, batch: AlignedBatch) -> Statistics:
        updated = self.refresh(batch)
        if self.current_epoch in self.schedule.realign:
            updated = updated.realigned(self._graphs(index, batch), self.model)
        if updated is not batch:
            self.batches[index] = updated
        return self.accumulate(updated)

    def _add(self, statistics: Statistics) -> None:
        self.statistics = processes.accumulated(self.statistics, statistics)

    def on_train_epoch_start(self) -> None:
        own_batches = len(self.batches) // processes.count()
        self.steps = SideBySide(own_batches * (self.device.type == "cpu"), self._add)

    def on_train_epoch_end(self) -> None:
        self.steps.finish()
        statistics, self.statistics, device = self.statistics, None, self.device
        if processes.count() == 1:
            self.update(statistics)
            return
        # On the CPU, whose sums are repeatable, every process comes to the same model.
        self.cpu().update(processes.total([statistics]))
        self.to(device)

    def refresh(self, batch: AlignedBatch) -> AlignedBatch:
        """The batch with the features that this iteration uses."""
        return batch

    def accumulate(self, batch: AlignedBatch) -> Statistics:
        mixtures = self.model.mixtures
        return mixtures.accumulate(batch.frames, batch.posteriors(mixtures))

    def update(self, statistics: Any) -> None:
        schedule = self.schedule
        mixtures = reestimate(self.model.mixtures, statistics, schedule.variance_smoothing)
        if self.current_epoch < _GROWING_SHARE * schedule.iterations:
            occupancy = mixtures.state_sums(statistics.component_counts[0])
            size = schedule.size_after(self.current_epoch, mixtures.state_count)
            mixtures = split(
                mixtures, occupancy, size, schedule.frames_per_gaussian, self.generator
            )
        self.model.mixtures = mixtures
        self.record(
            log_likelihood=float(statistics.mean_log_likelihood), gaussians=len(mixtures.gaussians)
        )


class MlltTraining(ViterbiTraining):
    """In the `mllt` iterations, it rotates the features and the means instead of updating."""

    def __init__(self, *arguments: Any, mllt: Collection[int]) -> None:
        super().__init__(*arguments)
        self.mllt = [iteration for iteration in mllt if iteration < self.schedule.iterations - 1]

    def refresh(self, batch: AlignedBatch) -> AlignedBatch:
        if self.current_epoch - 1 not in self.mllt:
            return batch
        return batch.with_frames(self.projection(batch.speech.frames, batch.speech.lengths))

    def accumulate(self, batch: AlignedBatch) -> Statistics:
        if self.current_epoch not in self.mllt:
            return super().accumulate(batch)
        mixtures = self.model.mixtures
        spoken, posteriors = batch.speech_posteriors(mixtures, self.model.silent)
        return MlltStatistics.of(mixtures.gaussians, batch.frames[spoken], posteriors)

    def update(self, statistics: Any) -> None:
        if self.current_epoch not in self.mllt:
            super().update(statistics)
            return
        old, projection = self.model.mixtures, self.projection
        rotation = estimate_mllt(statistics, old.gaussians).float()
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

    def __init__(self, *arguments: Any, cmllr: Collection[int]) -> None:
        super().__init__(*arguments)
        self.cmllr = cmllr

    def refresh(self, batch: AlignedBatch) -> AlignedBatch:
        if self.current_epoch not in self.cmllr:
            return batch
        return normalise_speakers(batch, self.projection, self.model.mixtures, self.model.silent)
