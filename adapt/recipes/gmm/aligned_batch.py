"""A batch of training speech with its current features and alignment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import torch
from torch import Tensor

from adapt.data.batching import SpeechBatch
from adapt.gmm import Mixtures, Posteriors
from adapt.hmm import AcousticModel
from adapt.hmm.structure import Hmm
from adapt.recipes.gmm.system import System
from adapt.records import Record
from adapt.search.alignment import TranscriptGraph, transcript_graph
from adapt.search.batch_alignment import align
from adapt.search.lexicon import Lexicon

UNALIGNED = -1  # fills the contexts of an utterance that could not be aligned


def join_alignments(speech: SpeechBatch, alignments: Sequence[np.ndarray | None]) -> Tensor:
    filled = [
        np.full((length, 4), UNALIGNED, np.int16) if contexts is None else contexts
        for contexts, length in zip(alignments, speech.lengths.tolist(), strict=True)
    ]
    return torch.from_numpy(np.concatenate(filled))


def transcript_graphs(speech: SpeechBatch, hmm: Hmm, lexicon: Lexicon) -> list[TranscriptGraph]:
    return [transcript_graph(hmm, lexicon, u.words or ()) for u in speech.utterances]


def aligned_contexts(
    speech: SpeechBatch, system: System, graphs: Sequence[TranscriptGraph] = ()
) -> Tensor:
    """(T, 4): the batch's transcripts, aligned by the system's first-pass model."""
    frames = speech.split(system.projection(speech.frames, speech.lengths))
    graphs = graphs or transcript_graphs(speech, system.hmm, system.lexicon)
    return join_alignments(speech, align(graphs, system.model.scorer(), frames))


@dataclass(frozen=True)
class AlignedBatch(Record):
    speech: SpeechBatch
    frames: Tensor  # (T, D): as the model in training sees them
    contexts: Tensor  # (T, 4)
    states: Tensor  # (T,): the contexts' tied states

    @classmethod
    def of(cls, speech: SpeechBatch, frames: Tensor, contexts: Tensor, hmm: Hmm) -> Self:
        states = torch.from_numpy(hmm.tree.states(contexts.cpu().numpy()))
        return cls(speech, frames, contexts.to(frames.device), states.to(frames.device))

    @property
    def aligned(self) -> Tensor:
        """(T,) bool."""
        return self.contexts[:, 0] != UNALIGNED

    @property
    def known_states(self) -> Tensor:
        """(T,): -1 where there is no alignment."""
        return self.states.where(self.aligned, -1)

    def with_frames(self, frames: Tensor) -> Self:
        return replace(self, frames=frames)

    def with_hmm(self, hmm: Hmm) -> Self:
        return self.of(self.speech, self.frames, self.contexts, hmm)

    def realigned(self, hmm: Hmm, graphs: Sequence[TranscriptGraph], model: AcousticModel) -> Self:
        alignments = align(graphs, model.scorer(), self.speech.split(self.frames))
        return self.of(self.speech, self.frames, join_alignments(self.speech, alignments), hmm)

    def posteriors(self, mixtures: Mixtures) -> Posteriors:
        return mixtures.posteriors(self.frames, self.states).weighted(self.aligned)

    def speech_posteriors(self, mixtures: Mixtures, silent: Tensor) -> tuple[Tensor, Posteriors]:
        """Which frames (T,) are aligned speech, and the posteriors of those alone."""
        spoken = self.speech_weights(silent) > 0
        return spoken, mixtures.posteriors(self.frames[spoken], self.states[spoken])

    def speech_weights(self, silent: Tensor) -> Tensor:
        """(T,): 1 on aligned frames whose state is not one of the `silent` (N,), else 0."""
        return (self.aligned & ~silent[self.states]).float()
