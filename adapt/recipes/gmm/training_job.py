"""The training speech, and the passes over it that all stages share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from torch import Tensor, nn

from adapt.data.batching import SpeechBatch
from adapt.errors import AdaptError
from adapt.hmm.structure import Hmm
from adapt.hmm.tying import ContextStatistics
from adapt.lazy import Lazy
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.scratch import Spool
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from adapt.recipes.gmm.system import Projection, System
from adapt.search.alignment import TranscriptGraphs
from adapt.search.lexicon import Lexicon
from adapt.search.pronunciation_counts import Uses, count_pronunciations, with_learnt_probabilities
from adapt.search.transcript_shapes import TranscriptShapes, transcript_shapes


class Trained(NamedTuple):
    system: System
    contexts: Sequence[Tensor]  # the alignment of each training batch


@dataclass(frozen=True)
class TrainingJob:
    speech: Sequence[SpeechBatch]
    frame_count: int
    lexicon: Lexicon
    passes: Passes
    seed: int
    places: Mapping[str, int]  # of each batch, by its first utterance
    shapes: Spool[TranscriptShapes]
    warp_matrix: Callable[[float], Tensor]  # of the features, as `Fbank` has it
    resident: bool  # whether batches stay on the device between passes

    def keep(
        self,
        description: str,
        step: Callable[[Any], AlignedBatch],
        batches: Sequence[Any],
        *modules: nn.Module,
    ) -> Spool[AlignedBatch]:
        """Their device is not known, so only later passes may read them."""
        return self.passes.keep(description, step, batches, *modules, resident=self.resident)

    def aligned(self, previous: Trained) -> Sequence[AlignedBatch]:
        """Their frames are not projected."""
        return aligned_batches(self.speech, previous.contexts, previous.system.hmm)

    def projected(
        self, name: str, previous: Trained, projection: Projection
    ) -> Spool[AlignedBatch]:
        def step(batch: AlignedBatch) -> AlignedBatch:
            return batch.with_frames(projection(batch.frames, batch.speech.lengths))

        return self.keep(f"{name}: features", step, self.aligned(previous), projection)

    def graphs(self, speech: SpeechBatch, hmm: Hmm) -> TranscriptGraphs:
        """All stages share their shapes."""
        make = partial(transcript_shapes, hmm, self.lexicon, speech.transcripts)
        return TranscriptGraphs.of(self.shapes.get(self.places[speech.utterances[0].id], make), hmm)

    def context_statistics(self, name: str, batches: Sequence[AlignedBatch]) -> ContextStatistics:
        def step(batch: AlignedBatch) -> ContextStatistics:
            return ContextStatistics.of(batch.frames[batch.aligned], batch.contexts[batch.aligned])

        statistics = self.passes.sum(f"{name}: contexts", step, batches)
        if len(statistics.contexts) == 0:
            raise AdaptError("no training utterance has enough frames for its transcript")
        return statistics

    def with_transitions(self, name: str, hmm: Hmm, batches: Sequence[AlignedBatch]) -> Hmm:
        def step(batch: AlignedBatch) -> Any:
            return hmm.count_transitions(batch.states[batch.aligned].cpu().numpy())

        return hmm.with_transitions(self.passes.sum(f"{name}: transitions", step, batches))

    def learnt_lexicon(self, name: str, hmm: Hmm, batches: Sequence[AlignedBatch]) -> Lexicon:
        def step(batch: AlignedBatch) -> Uses:
            pairs = zip(
                batch.speech.utterances, batch.speech.split(batch.contexts.cpu()), strict=True
            )
            return count_pronunciations((u.words or (), contexts.numpy()) for u, contexts in pairs)

        uses = self.passes.sum(f"{name}: pronunciations", step, batches)
        return with_learnt_probabilities(self.lexicon, hmm.phones, uses)


def aligned_batches(
    speech: Sequence[SpeechBatch], contexts: Sequence[Tensor], hmm: Hmm
) -> Sequence[AlignedBatch]:
    return Lazy(
        lambda batch, contexts: AlignedBatch.of(batch, batch.frames, contexts, hmm),
        speech,
        contexts,
    )
