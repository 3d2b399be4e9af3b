"""Forced alignment: the graph of one transcript, and the best path through it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product
from math import inf
from typing import NamedTuple

import numpy as np
from torch import Tensor

from adapt.errors import AdaptError
from adapt.hmm.phones import SILENCE, SPOKEN_NOISE
from adapt.hmm.structure import Hmm
from adapt.hmm.tree import CENTRE, POSITION
from adapt.kernels.core.dispatch import as_array
from adapt.kernels.core.packing import PackedMixtures
from adapt.search.decoder import Decoder
from adapt.search.graph import NO_WORD, TRANSITION_SCALE, Graph, make_arcs, transition_costs
from adapt.search.lexicon import NO_PAUSE_COST, PAUSE_COST, Lexicon

LM_WEIGHT = 10
# The first is quick; a beam of 12 loses the right path of an unusual voice.
# The second prunes nothing, so it fails only when no path exists.
_ATTEMPTS = tuple(Decoder(LM_WEIGHT, beam, max_active=2**31) for beam in (30, inf))
_START = -1
_Link = tuple[int, int, float]  # source, target, cost


@dataclass(frozen=True, eq=False)
class TranscriptGraph:
    graph: Graph
    states: np.ndarray  # (labels,): the tied state that each column of the scores stands for
    contexts: np.ndarray  # (graph states, 4): the phonetic context of each graph state

    def align(self, scores: Tensor) -> np.ndarray | None:
        """Each frame's context (T, 4), from the log-likelihoods (T, labels) of `states`.

        None when the utterance has too few frames for its words.
        """
        for decoder in _ATTEMPTS:
            path = decoder(self.graph, scores)
            if path.complete:
                return self.contexts[path.frame_arcs["target"]]
        return None

    def align_frames(self, model: PackedMixtures, frames: Tensor) -> np.ndarray | None:
        """As the quick attempt of `align`, without scoring the states that no path is near."""
        from adapt.kernels.search.alignment_cpu import best_path

        if (
            self.states.max() >= len(model.offsets) - 1
            or model.projection.shape[1] != 2 * frames.shape[1] + 1
        ):
            raise AdaptError("the transcript's states or the frames are not the model's")
        graph, arrays = self.graph, (*map(as_array, model[:4]), model.widest)
        arcs, complete = best_path(
            *(graph.offsets, graph.arcs, graph.final_costs, graph.start),
            *(as_array(frames), arrays, self.states),
            *(np.float32(1 / LM_WEIGHT), np.float32(_ATTEMPTS[0].beam)),
        )
        return self.contexts[graph.arcs["target"][arcs]] if complete else None


class TranscriptShape(NamedTuple):
    """What a transcript's graph has in common under all trees."""

    contexts: np.ndarray  # (graph states, 4)
    links: np.ndarray  # (links, 3): source, target and cost
    final_costs: np.ndarray

    def graph(self, hmm: Hmm) -> TranscriptGraph:
        """An arc emits the state that it enters, and pays in advance for leaving that state."""
        contexts, links, final_costs = self
        tied = hmm.tree.states(contexts)
        states, labels = np.unique(tied, return_inverse=True)
        loop_costs, leave_costs = transition_costs(hmm.stay[tied])
        looping = 1 + np.flatnonzero(
            hmm.topology.loops(contexts[1:, CENTRE], contexts[1:, POSITION])
        )
        entered = links[:, 1].astype(int)
        sources = np.concatenate([links[:, 0].astype(int), looping])
        targets = np.concatenate([entered, looping])
        costs = np.concatenate([links[:, 2] + leave_costs[entered], loop_costs[looping]])
        arcs = make_arcs(targets, labels[targets], costs, NO_WORD)
        return TranscriptGraph(Graph.from_arcs(sources, arcs, final_costs, 0), states, contexts)


def transcript_graph(hmm: Hmm, lexicon: Lexicon, words: Sequence[str]) -> TranscriptGraph:
    return transcript_shape(hmm, lexicon, words).graph(hmm)


def transcript_shape(hmm: Hmm, lexicon: Lexicon, words: Sequence[str]) -> TranscriptShape:
    """Every variant of each word, with optional pauses. An unknown word is spoken noise."""
    phones, links, finals = _phone_lattice(hmm, lexicon, words)
    before: list[set[int]] = [set() for _ in phones]
    after: list[set[int]] = [{hmm.edge} if node in finals else set() for node in range(len(phones))]
    for source, target, _ in links:
        before[target].add(hmm.edge if source == _START else phones[source])
        if source != _START:
            after[source].add(phones[target])

    # Graph state 0 is the start. Each phone gets one HMM for each pair of neighbours that matters.
    contexts = [(SILENCE, SILENCE, SILENCE, 0)]
    arcs: list[_Link] = []
    entries: dict[tuple[int, int], list[int]] = {}  # by node and left neighbour
    exits: dict[tuple[int, int], dict[int, float]] = {}  # by node and right neighbour, with costs
    for node, phone in enumerate(phones):
        length, moves = hmm.topology.length(phone), hmm.topology.moves(phone)
        first = None
        for left, right in product(sorted(before[node]), sorted(after[node])):
            if first is None or phone != SILENCE or hmm.silence_in_context:
                first = len(contexts)
                contexts += [(left, phone, right, position) for position in range(length)]
                arcs += [(first + a, first + b, TRANSITION_SCALE * cost) for a, b, cost in moves]
            entries.setdefault((node, left), []).append(first)
            exits.setdefault((node, right), {}).update(
                (first + position, TRANSITION_SCALE * cost)
                for position, cost in hmm.topology.exits(phone)
            )
    for source, target, cost in links:
        leaving = {0: 0.0} if source == _START else exits[source, phones[target]]
        entering = entries[target, hmm.edge if source == _START else phones[source]]
        pairs: Iterable[tuple[int, int]] = product(set(leaving.keys()), set(entering))
        if source != _START and phones[source] == phones[target]:
            # A phone that is left from its first state would look like a self-loop of its twin.
            has_choice = len(hmm.topology.exits(phones[source])) > 1
            pairs = [(a, b) for a, b in pairs if not (has_choice and contexts[a] == contexts[b])]
        arcs += [(a, b, cost + leaving[a]) for a, b in pairs]
    final_costs = np.full(len(contexts), inf)
    for node, cost in finals.items():
        for state, own in exits[node, hmm.edge].items():
            final_costs[state] = cost + own
    return TranscriptShape(np.array(contexts, np.int16), np.array(arcs), final_costs)


def even_alignment(
    hmm: Hmm, lexicon: Lexicon, words: Sequence[str], length: int
) -> np.ndarray | None:
    """Contexts (length, 4) for a flat start: the same time in every state, silence at both ends."""
    spoken = [phone for word in words for phone in _spellings(hmm, lexicon, word)[0][0]]
    phones = [SILENCE, SILENCE, *spoken, SILENCE, SILENCE]
    contexts = [
        (left, phone, right, position)
        for left, phone, right in zip(phones, phones[1:], phones[2:], strict=False)
        for position in range(hmm.topology.length(phone))
    ]
    if length < len(contexts):
        return None
    return np.array(contexts, np.int16)[np.arange(length) * len(contexts) // length]


def _spellings(hmm: Hmm, lexicon: Lexicon, word: str) -> list[tuple[tuple[int, ...], float]]:
    return lexicon.spellings(word, hmm.phones) if word in lexicon else [((SPOKEN_NOISE,), 0.0)]


def _phone_lattice(
    hmm: Hmm, lexicon: Lexicon, words: Sequence[str]
) -> tuple[list[int], list[_Link], dict[int, float]]:
    """The phone of each node, the links between nodes, and the cost of ending at a node."""
    phones: list[int] = []
    links: list[_Link] = []

    def append(spelling: Sequence[int], ends: dict[int, float], cost: float) -> int:
        first = len(phones)
        phones.extend(spelling)
        links.extend((end, first, owed + cost) for end, owed in ends.items())
        links.extend((node, node + 1, 0.0) for node in range(first, len(phones) - 1))
        return len(phones) - 1

    def with_pause(ends: dict[int, float]) -> dict[int, float]:
        return {**dict.fromkeys(ends, NO_PAUSE_COST), append([SILENCE], ends, PAUSE_COST): 0.0}

    ends = with_pause({_START: 0.0})
    for word in words:
        variants = _spellings(hmm, lexicon, word)
        ends = with_pause({append(spelling, ends, cost): 0.0 for spelling, cost in variants})
    ends.pop(_START, None)
    return phones, links, ends
