"""Forced alignment: the graphs of transcripts, and the best path through one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np
from torch import Tensor

from adapt.hmm.phones import SILENCE
from adapt.hmm.structure import Hmm
from adapt.search.decoder import Decoder
from adapt.search.graph import NO_WORD, Graph, make_arcs, transition_costs
from adapt.search.lexicon import Lexicon
from adapt.search.transcript_shapes import TranscriptShapes, spellings_of, transcript_shapes

LM_WEIGHT = 10
QUICK_BEAM = 30  # One of 12 loses the right path of an unusual voice.
# The second prunes nothing, so it fails only when no path exists.
_ATTEMPTS = tuple(Decoder(LM_WEIGHT, beam, max_active=2**31) for beam in (QUICK_BEAM, inf))


@dataclass(frozen=True, eq=False)
class TranscriptGraph:
    graph: Graph
    states: np.ndarray  # (labels,): the tied state that each column of the scores stands for
    contexts: np.ndarray  # (graph states, 4): the phonetic context of each graph state

    def path(self, scores: Tensor) -> np.ndarray | None:
        """Each frame's graph state (T,), from the log-likelihoods (T, labels) of `states`.

        None when the utterance has too few frames for its words.
        """
        for decoder in _ATTEMPTS:
            if (best := decoder(self.graph, scores)).complete:
                return best.frame_arcs["target"]
        return None


@dataclass(frozen=True, eq=False)
class TranscriptGraphs:
    """Those of a batch. An arc emits the state that it enters, and pays in advance to leave it."""

    shapes: TranscriptShapes
    states: np.ndarray  # (S,): the tied state of each graph state
    arc_offsets: np.ndarray  # (S + 1,): where the arcs into each state begin
    costs: np.ndarray  # (A,) float32

    @classmethod
    def of(cls, shapes: TranscriptShapes, hmm: Hmm) -> Self:
        states, targets = hmm.tree.states(shapes.contexts), shapes.targets
        staying, leaving = (
            costs.astype("f4")[states[targets]] for costs in transition_costs(hmm.stay)
        )
        costs = shapes.costs + np.where(shapes.sources == targets, staying, leaving)
        offsets = np.append(0, np.bincount(targets, minlength=len(states)).cumsum())
        return cls(shapes, states, offsets, costs)

    def __len__(self) -> int:
        return len(self.shapes.state_offsets) - 1

    def __iter__(self) -> Iterator[TranscriptGraph]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: int) -> TranscriptGraph:
        shapes, (first, stop) = self.shapes, self.shapes.state_offsets[[index, index + 1]]
        arc_span = slice(self.arc_offsets[first], self.arc_offsets[stop])
        states, labels = np.unique(self.states[first:stop], return_inverse=True)
        sources, targets = shapes.sources[arc_span] - first, shapes.targets[arc_span] - first
        arcs = make_arcs(targets, labels[targets], self.costs[arc_span], NO_WORD)
        graph = Graph.from_arcs(sources, arcs, shapes.final_costs[first:stop], 0)
        return TranscriptGraph(graph, states, shapes.contexts[first:stop])


def transcript_graphs(
    hmm: Hmm, lexicon: Lexicon, transcripts: Iterable[Sequence[str]]
) -> TranscriptGraphs:
    return TranscriptGraphs.of(transcript_shapes(hmm, lexicon, transcripts), hmm)


def even_alignment(
    hmm: Hmm, lexicon: Lexicon, words: Sequence[str], length: int
) -> np.ndarray | None:
    """Contexts (length, 4) for a flat start: the same time in every state, silence at both ends."""
    spoken = [phone for word in words for phone in spellings_of(hmm, lexicon, word)[0][0]]
    phones = [SILENCE, SILENCE, *spoken, SILENCE, SILENCE]
    contexts = [
        (left, phone, right, position)
        for left, phone, right in zip(phones, phones[1:], phones[2:], strict=False)
        for position in range(hmm.topology.length(phone))
    ]
    if length < len(contexts):
        return None
    return np.array(contexts, np.int16)[np.arange(length) * len(contexts) // length]
