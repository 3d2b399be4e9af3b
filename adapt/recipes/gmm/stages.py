"""The models, each trained from the alignment that the one before it left."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import torch
from torch import Tensor

from adapt.data.batching import SpeechBatch
from adapt.errors import AdaptError, require_positive
from adapt.features import Splice
from adapt.gmm.pooling import heaviest, share_within
from adapt.gmm.projections import LdaStatistics, estimate_lda
from adapt.gmm.statistics import MixtureStatistics
from adapt.gmm.updates import reestimate, single_gaussians
from adapt.hmm.phones import PLACES
from adapt.hmm.structure import Hmm
from adapt.hmm.topology import Topology
from adapt.hmm.tree import CENTRE
from adapt.hmm.tying import ContextStatistics, grow_tree
from adapt.recipes.engine.scratch import Spool
from adapt.recipes.gmm.aligned_batch import AlignedBatch, aligned_contexts, join_alignments
from adapt.recipes.gmm.system import Projection, System
from adapt.recipes.gmm.training_job import Trained, TrainingJob
from adapt.recipes.gmm.viterbi_training import (
    MlltTraining,
    Schedule,
    SpeakerAdaptiveTraining,
    ViterbiTraining,
    normalise_speakers,
)
from adapt.search.alignment import even_alignment

Batches = Spool[AlignedBatch]


@dataclass(frozen=True, kw_only=True)
class Stage(Schedule, ABC):
    name: ClassVar[str]

    @abstractmethod
    def train(self, job: TrainingJob, previous: Trained | None) -> Trained: ...

    def _initial(
        self, job: TrainingJob, projection: Projection, hmm: Hmm, statistics: ContextStatistics
    ) -> System:
        states = torch.from_numpy(hmm.tree.states(statistics.contexts.numpy()))
        mixtures = single_gaussians(statistics.pooled(states, len(hmm.stay)))
        # Aligning with probabilities that the last stage learnt would only confirm its choices.
        return System(projection, hmm, job.lexicon, mixtures)

    def _with_twin(self, job: TrainingJob, trained: Trained, batches: Batches) -> Trained:
        """Make a model of normalised frames the canonical one, beside a twin for plain frames."""
        system, canonical = trained.system, trained.system.model.mixtures

        def step(batch: AlignedBatch) -> MixtureStatistics:
            """Posteriors from normalised frames keep the twin's components in step."""
            plain = system.projection(batch.speech.frames, batch.speech.lengths)
            return canonical.accumulate(plain, batch.posteriors(canonical))

        statistics = job.passes.sum(f"{self.name}: first-pass model", step, batches, system)
        twin = reestimate(canonical, statistics, self.variance_smoothing)
        pair = System(system.projection, system.hmm, system.lexicon, twin, canonical)
        return Trained(pair, trained.contexts)

    def _fit(self, job: TrainingJob, training: ViterbiTraining) -> Trained:
        job.passes.fit(self.name, training, batches := training.batches, self.iterations)
        hmm = job.with_transitions(self.name, training.hmm, batches)
        lexicon = job.learnt_lexicon(self.name, hmm, batches)
        system = System(training.projection, hmm, lexicon, training.model.mixtures)
        return Trained(system, job.passes.keep(self.name, lambda batch: batch.contexts, batches))


@dataclass(frozen=True, kw_only=True)
class Monophones(Stage):
    """From a flat start, on deltas."""

    name = "mono"
    speech_states: int
    silence_states: int
    frames: int  # about this many train the model, which then aligns the rest

    def train(self, job: TrainingJob, previous: Trained | None) -> Trained:
        require_positive(
            speech_states=self.speech_states, silence_states=self.silence_states, frames=self.frames
        )
        topology = Topology(self.speech_states, self.silence_states)
        hmm, projection = Hmm.monophones(job.lexicon.phone_set(), topology), Projection()

        def flat_start(speech: SpeechBatch) -> AlignedBatch:
            spans = zip(speech.utterances, speech.lengths.tolist(), strict=True)
            even = [even_alignment(hmm, job.lexicon, u.words or (), length) for u, length in spans]
            frames = projection(speech.frames, speech.lengths)
            return AlignedBatch.of(speech, frames, join_alignments(speech, even), hmm)

        sample = job.speech[:: max(1, job.frame_count // self.frames)]
        batches = job.keep(f"{self.name}: flat start", flat_start, sample)
        initial = self._initial(job, projection, hmm, job.context_statistics(self.name, batches))
        system = self._fit(job, ViterbiTraining(initial, batches, self, job)).system

        def align(speech: SpeechBatch) -> Tensor:
            return aligned_contexts(speech, system, job.graphs(speech, system.hmm))

        return Trained(
            system, job.passes.keep(f"{self.name}: alignment", align, job.speech, system)
        )


@dataclass(frozen=True, kw_only=True)
class Triphones(Stage):
    """Tree-tied cross-word triphones, on the features of the model before."""

    name = "tri"
    states: int  # at most
    frames_per_state: float  # at least

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive(states=self.states, frames_per_state=self.frames_per_state)

    def train(self, job: TrainingJob, previous: Trained | None) -> Trained:
        if previous is None:
            raise AdaptError(f"the stage {self.name} needs a stage before it")
        projection, batches = self._features(job, previous)
        statistics = job.context_statistics(self.name, batches)
        hmm = previous.system.hmm
        grow = partial(grow_tree, hmm, max_states=self.states, min_frames=self.frames_per_state)
        hmm = hmm.with_tree(*job.passes.map(f"{self.name}: tree", grow, [statistics]))
        batches = job.keep(f"{self.name}: tying", lambda b: b.with_hmm(hmm), batches)
        hmm = job.with_transitions(self.name, hmm, batches)
        return self._train_tied(job, self._initial(job, projection, hmm, statistics), batches)

    def _features(self, job: TrainingJob, previous: Trained) -> tuple[Projection, Batches]:
        system = previous.system
        return system.projection, job.projected(self.name, previous, system.projection)

    def _train_tied(self, job: TrainingJob, system: System, batches: Batches) -> Trained:
        return self._fit(job, ViterbiTraining(system, batches, self, job))


@dataclass(frozen=True, kw_only=True)
class LdaMllt(Triphones):
    """Triphones on spliced frames, reduced by LDA and decorrelated by MLLT."""

    name = "lda_mllt"
    context: int  # frames on each side
    dimension: int
    mllt: Sequence[int]

    def _features(self, job: TrainingJob, previous: Trained) -> tuple[Projection, Batches]:
        require_positive(context=self.context, dimension=self.dimension)
        system, splice = previous.system, Splice(self.context, self.context)

        def step(batch: AlignedBatch) -> LdaStatistics:
            spliced = splice(batch.speech.frames, batch.speech.lengths)
            weights = batch.speech_weights(system.model.silent)
            return LdaStatistics.of(spliced, batch.states, weights, len(system.hmm.stay))

        statistics = job.passes.sum(f"{self.name}: LDA", step, job.aligned(previous), system)
        projection = Projection(estimate_lda(statistics, self.dimension).float(), self.context)
        return projection, job.projected(self.name, previous, projection)

    def _train_tied(self, job: TrainingJob, system: System, batches: Batches) -> Trained:
        return self._fit(job, MlltTraining(system, batches, self, job, mllt=self.mllt))


@dataclass(frozen=True, kw_only=True)
class Sat(Triphones):
    """Triphones on speaker-normalised frames, with a twin on plain frames for the first pass."""

    name = "sat"
    cmllr: Sequence[int]

    def _features(self, job: TrainingJob, previous: Trained) -> tuple[Projection, Batches]:
        return previous.system.projection, _normalised(self.name, job, previous, 1)

    def _train_tied(self, job: TrainingJob, system: System, batches: Batches) -> Trained:
        training = SpeakerAdaptiveTraining(system, batches, self, job, cmllr=self.cmllr)
        return self._with_twin(job, self._fit(job, training), batches)


@dataclass(frozen=True, kw_only=True)
class Tied(Stage):
    """The SAT model before it, with the states of each phone sharing that phone's Gaussians."""

    name = "tied"
    components: int  # that a state keeps
    # The pool does not grow.
    gaussians: int = field(default=1, init=False)
    frames_per_gaussian: float = field(default=1, init=False)

    def train(self, job: TrainingJob, previous: Trained | None) -> Trained:
        require_positive(components=self.components)
        if previous is None or (private := previous.system.model.canonical) is None:
            raise AdaptError(f"the stage {self.name} needs the stage sat before it")
        # The first posteriors are from frames not yet normalised.
        system, batches = previous.system, _normalised(self.name, job, previous, 2)
        # A state that was never seen shares with no other.
        phones = system.hmm.phones.id_count + torch.arange(private.state_count)
        contexts = job.context_statistics(self.name, batches).contexts
        phones[system.hmm.tree.states(contexts.numpy())] = contexts[:, CENTRE] // PLACES
        shared = share_within(private, phones)
        statistics = job.passes.sum(
            f"{self.name}: sharing",
            lambda b: shared.accumulate(b.frames, b.posteriors(shared)),
            batches,
            shared,
        )
        pooled = heaviest(reestimate(shared, statistics, self.variance_smoothing), self.components)
        initial = System(system.projection, system.hmm, job.lexicon, pooled)
        trained = self._fit(job, ViterbiTraining(initial, batches, self, job))
        return self._with_twin(job, trained, batches)


def _normalised(name: str, job: TrainingJob, previous: Trained, rounds: int) -> Batches:
    system, model = previous.system, previous.system.model

    def step(batch: AlignedBatch) -> AlignedBatch:
        batch = batch.with_frames(system.projection(batch.frames, batch.speech.lengths))
        for _ in range(rounds):
            mixtures = model.normalised().mixtures
            batch = normalise_speakers(batch, system.projection, mixtures, model.silent)
        return batch

    return job.keep(f"{name}: CMLLR", step, job.aligned(previous), system)
