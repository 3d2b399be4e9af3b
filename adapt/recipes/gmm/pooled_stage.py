"""The model of Zhang, Demuynck and Van hamme, section 5.1: all states draw on one pool."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from torch import Tensor

from adapt.errors import AdaptError, require_positive
from adapt.gmm.pooling import pool_counts, share_by_counts
from adapt.hmm import AcousticModel
from adapt.lazy import Lazy
from adapt.methods import AlignedSpeech, TrainingSpeech, Utterances, Vtln
from adapt.methods.affine.affine_adapter import transform_frames
from adapt.recipes.engine.passes import PassRunner
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from adapt.recipes.gmm.stages import Stage
from adapt.recipes.gmm.system import System
from adapt.recipes.gmm.training_job import Trained, TrainingJob
from adapt.recipes.gmm.viterbi_training import ViterbiTraining

_WARPED_BATCHES = 4  # from which the transform of each warp is learnt
_FRAME_STEP = 2  # of the frames that choose a state's Gaussians


@dataclass(frozen=True, kw_only=True)
class Pooled(Stage):
    """Each state takes, from all of the last model's Gaussians, those that best fit its frames.

    With `vtln`, the canonical model is of speakers whose vocal tract length is normalised.
    """

    name = "pooled"
    components: int  # that a state keeps
    vtln: bool
    # The pool does not grow.
    gaussians: int = field(default=1, init=False)
    frames_per_gaussian: float = field(default=1, init=False)

    def train(self, job: TrainingJob, previous: Trained | None) -> Trained:
        require_positive(components=self.components)
        if previous is None:
            raise AdaptError(f"the stage {self.name} needs a stage before it")
        system = previous.system
        batches = job.projected(self.name, previous, system.projection)
        if self.vtln:
            vtln, brief = self._vtln(job, previous), replace(self, iterations=2, realign=())
            warp = partial(_normalised, vtln, system)
            for _ in range(2):  # A model of unwarped speakers asks for too little warping.
                batches = job.keep(f"{self.name}: VTLN", warp, batches, vtln, system)
                training = ViterbiTraining(system, batches, brief, job)
                job.passes.fit(self.name, training, batches, brief.iterations)
        private = system.model.mixtures

        def count(batch: AlignedBatch) -> Tensor:
            frames, states = (x[batch.aligned][::_FRAME_STEP] for x in (batch.frames, batch.states))
            return pool_counts(private, frames, states)

        counts = job.passes.sum(f"{self.name}: sharing", count, batches, private)
        shared = share_by_counts(private, counts, self.components)
        initial = System(system.projection, system.hmm, job.lexicon, shared)
        trained = self._fit(job, ViterbiTraining(initial, batches, self, job))
        return self._with_twin(job, trained, batches) if self.vtln else trained

    def _vtln(self, job: TrainingJob, previous: Trained) -> Vtln:
        system, aligned, vtln = previous.system, job.aligned(previous), Vtln()
        sample = list(aligned[:: max(1, len(aligned) // _WARPED_BATCHES)])

        def warped(factor: float) -> Any:
            matrix = job.warp_matrix(factor)

            def spoken(batch: AlignedBatch) -> AlignedSpeech:
                frames = system.projection(batch.speech.frames @ matrix, batch.speech.lengths)
                return _spoken(batch, frames, system.model)

            return Lazy(spoken, sample)

        run = PassRunner(job.passes, f"{self.name}: warps")
        vtln.fit(system.model, TrainingSpeech(warped(1.0), warped, run))
        return vtln.requires_grad_(False)


def _normalised(vtln: Vtln, system: System, batch: AlignedBatch) -> AlignedBatch:
    plain = system.projection(batch.speech.frames, batch.speech.lengths)
    state = vtln.enroll(system.model, _spoken(batch, plain, system.model))
    return batch.with_frames(transform_frames(plain, state.transforms, batch.speech.frame_speakers))


def _spoken(batch: AlignedBatch, frames: Tensor, model: AcousticModel) -> AlignedSpeech:
    speech, states = batch.speech, batch.known_states
    return Utterances(frames, speech.lengths, speech.speakers, states).aligned(model.silent)
