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
from adapt.search.alignment import TranscriptGraphs, transcript_graphs
from adapt.search.batch_alignment import UNALIGNED, aligned_path


def join_alignments(speech: SpeechBatch, alignments: Sequence[np.ndarray | None]) -> Tensor:
    filled = [
        np.full((length, 4), UNALIGNED, np.int16) if contexts is None else contexts
        for contexts, length in zip(alignments, speech.lengths.tolist(), strict=True)
    ]
    return torch.from_numpy(np.concatenate(filled))


def aligned_contexts(
    speech: SpeechBatch, system: System, graphs: TranscriptGraphs | None = None
) -> Tensor:
    """(T, 4), on the CPU: the batch's transcripts, aligned by the system's first-pass model."""
    graphs = graphs or transcript_graphs(system.hmm, system.lexicon, speech.transcripts)
    frames = system.projection(speech.frames, speech.lengths)
    return _alignment(speech, frames, graphs, system.model)[0].cpu()


def _alignment(
    speech: SpeechBatch, frames: Tensor, graphs: TranscriptGraphs, model: AcousticModel
) -> tuple[Tensor, Tensor]:
    """Each frame's context (T, 4) and tied state (T,)."""
    path = aligned_path(graphs, model.scorer(), frames, speech.lengths.tolist())
    contexts, states = (
        torch.from_numpy(table).to(path.device).index_select(0, path.clamp(min=0))
        for table in (graphs.shapes.contexts, graphs.states)
    )
    return contexts.masked_fill(path[:, None] == UNALIGNED, UNALIGNED), states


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

    def realigned(self, graphs: TranscriptGraphs, model: AcousticModel) -> Self:
        contexts, states = _alignment(self.speech, self.frames, graphs, model)
        return replace(self, contexts=contexts, states=states)

    def posteriors(self, mixtures: Mixtures) -> Posteriors:
        return mixtures.posteriors(self.frames, self.states).weighted(self.aligned)

    def speech_posteriors(self, mixtures: Mixtures, silent: Tensor) -> tuple[Tensor, Posteriors]:
        """Which frames (T,) are aligned speech, and the posteriors of those alone."""
        spoken = self.speech_weights(silent) > 0
        return spoken, mixtures.posteriors(self.frames[spoken], self.states[spoken])

    def speech_weights(self, silent: Tensor) -> Tensor:
        """(T,): 1 on aligned frames whose state is not one of the `silent` (N,), else 0."""
        return (self.aligned & ~silent[self.states]).float()
