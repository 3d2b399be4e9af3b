"""A batch of training speech with its current features and alignment."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import torch
from torch import Tensor

from adapt.data.batching import SpeechBatch
from adapt.gmm import Mixtures, Posteriors
from adapt.hmm.structure import Hmm
from adapt.kernels.scoring import state_scores
from adapt.kernels.threads import parallel_map
from adapt.records import Record
from adapt.search.alignment import TranscriptGraph, transcript_graph
from adapt.search.lexicon import Lexicon

UNALIGNED = -1  # fills the contexts of an utterance that could not be aligned


def align(
    graph: TranscriptGraph, score: Callable[[Tensor, Tensor], Tensor], frames: Tensor
) -> np.ndarray | None:
    """Contexts (T, 4). Only the states of this transcript are scored."""
    return graph.align(score(frames, torch.from_numpy(graph.states).to(frames.device)))


def join_alignments(speech: SpeechBatch, alignments: Sequence[np.ndarray | None]) -> Tensor:
    filled = [
        np.full((length, 4), UNALIGNED, np.int16) if contexts is None else contexts
        for contexts, length in zip(alignments, speech.lengths.tolist(), strict=True)
    ]
    return torch.from_numpy(np.concatenate(filled))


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

    def with_frames(self, frames: Tensor) -> Self:
        return replace(self, frames=frames)

    def with_hmm(self, hmm: Hmm) -> Self:
        return self.of(self.speech, self.frames, self.contexts, hmm)

    def graphs(self, hmm: Hmm, lexicon: Lexicon) -> list[TranscriptGraph]:
        return [transcript_graph(hmm, lexicon, u.words or ()) for u in self.speech.utterances]

    def realigned(self, hmm: Hmm, graphs: Sequence[TranscriptGraph], mixtures: Mixtures) -> Self:
        score = partial(state_scores, mixtures.packed())
        jobs = zip(graphs, self.speech.split(self.frames), strict=True)
        alignments = parallel_map(lambda job: align(job[0], score, job[1]), jobs)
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
