"""The models, each trained from the alignment that the one before it left."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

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
from adapt.recipes.aligned_batch import AlignedBatch, join_alignments
from adapt.recipes.passes import Passes
from adapt.recipes.system import Projection, System
from adapt.recipes.viterbi_training import (
    MlltTraining,
    Schedule,
    SpeakerAdaptiveTraining,
    ViterbiTraining,
    normalise_speakers,
)
from adapt.search.alignment import even_alignment
from adapt.search.lexicon import Lexicon


class Trained(NamedTuple):
    system: System
    contexts: list[Tensor]  # the alignment of each training batch


@dataclass(frozen=True)
class TrainingJob:
    speech: list[SpeechBatch]
    lexicon: Lexicon
    passes: Passes
    seed: int

    def project(
        self, projection: Projection, hmm: Hmm, contexts: list[Tensor]
    ) -> list[AlignedBatch]:
        return [
            AlignedBatch.of(speech, projection(speech.frames, speech.lengths), aligned, hmm)
            for speech, aligned in zip(self.speech, contexts, strict=True)
        ]


@dataclass(frozen=True, kw_only=True)
class Stage(Schedule, ABC):
    name: ClassVar[str]

    @abstractmethod
    def train(self, job: TrainingJob, previous: Trained | None) -> Trained: ...

    def _context_statistics(
        self, job: TrainingJob, batches: list[AlignedBatch]
    ) -> ContextStatistics:
        def step(batch: AlignedBatch) -> ContextStatistics:
            return ContextStatistics.of(batch.frames[batch.aligned], batch.contexts[batch.aligned])

        statistics = job.passes.sum(f"{self.name}: contexts", step, batches)
        if len(statistics.contexts) == 0:
            raise AdaptError("no training utterance has enough frames for its transcript")
        return statistics

    def _initial(
        self, job: TrainingJob, projection: Projection, hmm: Hmm, statistics: ContextStatistics
    ) -> System:
        states = torch.from_numpy(hmm.tree.states(statistics.contexts.numpy()))
        mixtures = single_gaussians(statistics.pooled(states, len(hmm.stay)))
        # Aligning with probabilities that the last stage learnt would only confirm its choices.
        return System(projection, hmm, job.lexicon, mixtures)

    def _with_twin(self, job: TrainingJob, system: System, batches: list[AlignedBatch]) -> System:
        """Make a model of normalised frames the canonical one, beside a twin for plain frames."""
        canonical = system.model.mixtures

        def step(batch: AlignedBatch) -> MixtureStatistics:
            """Posteriors from normalised frames keep the twin's components in step."""
            plain = system.projection(batch.speech.frames, batch.speech.lengths)
            return canonical.accumulate(plain, batch.posteriors(canonical))

        statistics = job.passes.sum(f"{self.name}: first-pass model", step, batches, system)
        twin = reestimate(canonical, statistics, self.variance_smoothing)
        return System(system.projection, system.hmm, system.lexicon, twin, canonical)

    def _fit(self, job: TrainingJob, training: ViterbiTraining) -> Trained:
        job.passes.fit(self.name, training, training.batches, self.iterations)
        return Trained(training.result(), [batch.contexts for batch in training.batches])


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

        def flat_start(speech: SpeechBatch) -> Tensor:
            spans = zip(speech.utterances, speech.lengths.tolist(), strict=True)
            even = [even_alignment(hmm, job.lexicon, u.words or (), length) for u, length in spans]
            return join_alignments(speech, even)

        batches = job.project(projection, hmm, [flat_start(speech) for speech in job.speech])
        sample = batches[:: max(1, sum(len(batch.frames) for batch in batches) // self.frames)]
        initial = self._initial(job, projection, hmm, self._context_statistics(job, sample))
        system = self._fit(job, ViterbiTraining(initial, sample, self, job.seed)).system

        def align(batch: AlignedBatch) -> Tensor:
            graphs = batch.graphs(system.hmm, job.lexicon)
            return batch.realigned(system.hmm, graphs, system.model.mixtures).contexts

        return Trained(system, job.passes.map(f"{self.name}: alignment", align, batches, system))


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
        statistics = self._context_statistics(job, batches)
        hmm = previous.system.hmm
        hmm = hmm.with_tree(grow_tree(hmm, statistics, self.states, self.frames_per_state))
        batches = [batch.with_hmm(hmm) for batch in batches]
        hmm = hmm.with_transitions(torch.cat([b.states[b.aligned] for b in batches]).numpy())
        return self._train_tied(job, self._initial(job, projection, hmm, statistics), batches)

    def _features(
        self, job: TrainingJob, previous: Trained
    ) -> tuple[Projection, list[AlignedBatch]]:
        system = previous.system
        return system.projection, job.project(system.projection, system.hmm, previous.contexts)

    def _train_tied(self, job: TrainingJob, system: System, batches: list[AlignedBatch]) -> Trained:
        return self._fit(job, ViterbiTraining(system, batches, self, job.seed))


@dataclass(frozen=True, kw_only=True)
class LdaMllt(Triphones):
    """Triphones on spliced frames, reduced by LDA and decorrelated by MLLT."""

    name = "lda_mllt"
    context: int  # frames on each side
    dimension: int
    mllt: Sequence[int]

    def _features(
        self, job: TrainingJob, previous: Trained
    ) -> tuple[Projection, list[AlignedBatch]]:
        require_positive(context=self.context, dimension=self.dimension)
        system, splice = previous.system, Splice(self.context, self.context)

        def step(batch: AlignedBatch) -> LdaStatistics:
            spliced = splice(batch.speech.frames, batch.speech.lengths)
            weights = batch.speech_weights(system.model.silent)
            return LdaStatistics.of(spliced, batch.states, weights, len(system.hmm.stay))

        pairs = zip(job.speech, previous.contexts, strict=True)
        batches = [AlignedBatch.of(s, s.frames, contexts, system.hmm) for s, contexts in pairs]
        statistics = job.passes.sum(f"{self.name}: LDA", step, batches, system)
        projection = Projection(estimate_lda(statistics, self.dimension).float(), self.context)
        return projection, job.project(projection, system.hmm, previous.contexts)

    def _train_tied(self, job: TrainingJob, system: System, batches: list[AlignedBatch]) -> Trained:
        return self._fit(job, MlltTraining(system, batches, self, job.seed, self.mllt))


@dataclass(frozen=True, kw_only=True)
class Sat(Triphones):
    """Triphones on speaker-normalised frames, with a twin on plain frames for the first pass."""

    name = "sat"
    cmllr: Sequence[int]

    def _features(
        self, job: TrainingJob, previous: Trained
    ) -> tuple[Projection, list[AlignedBatch]]:
        projection, batches = super()._features(job, previous)
        model = previous.system.model

        def step(batch: AlignedBatch) -> AlignedBatch:
            return normalise_speakers(batch, projection, model.mixtures, model.silent)

        return projection, job.passes.map(f"{self.name}: CMLLR", step, batches, previous.system)

    def _train_tied(self, job: TrainingJob, system: System, batches: list[AlignedBatch]) -> Trained:
        training = SpeakerAdaptiveTraining(system, batches, self, job.seed, self.cmllr)
        system, contexts = self._fit(job, training)
        return Trained(self._with_twin(job, system, batches), contexts)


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
        system = previous.system

        def normalise(batch: AlignedBatch) -> AlignedBatch:
            for _ in range(2):  # The first posteriors are from frames not yet normalised.
                batch = normalise_speakers(batch, system.projection, private, system.model.silent)
            return batch

        batches = job.project(system.projection, system.hmm, previous.contexts)
        batches = job.passes.map(f"{self.name}: CMLLR", normalise, batches, system)
        # A state that was never seen shares with no other.
        phones = system.hmm.phones.id_count + torch.arange(private.state_count)
        for batch in batches:
            phones[batch.states[batch.aligned]] = (
                batch.contexts[batch.aligned, CENTRE].long() // PLACES
            )
        shared = share_within(private, phones)
        statistics = job.passes.sum(
            f"{self.name}: sharing",
            lambda b: shared.accumulate(b.frames, b.posteriors(shared)),
            batches,
            shared,
        )
        pooled = heaviest(reestimate(shared, statistics, self.variance_smoothing), self.components)
        initial = System(system.projection, system.hmm, job.lexicon, pooled)
        system, contexts = self._fit(job, ViterbiTraining(initial, batches, self, job.seed))
        return Trained(self._with_twin(job, system, batches), contexts)
