"""Everything about a GMM-HMM except its Gaussians: all that graphs are built from."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from adapt.hmm.phones import FIRST_SPEECH_ID, PLACES, SILENCE, PhoneSet
from adapt.hmm.state_table import StateTable
from adapt.hmm.topology import Topology
from adapt.hmm.tree import CENTRE, POSITION, StateTree, TreeBuilder, leaf

_INITIAL_STAY = 0.75
_PRIOR_FRAMES = 8


def monophone_roots(phones: PhoneSet, topology: Topology) -> list[tuple[int, int]]:
    """(phone index, position) of every monophone state."""
    lengths = (topology.length(phone) for phone in range(0, phones.id_count, PLACES))
    return [(index, position) for index, n in enumerate(lengths) for position in range(n)]


def join_roots(builder: TreeBuilder, subtrees: dict[tuple[int, int], int]) -> StateTree:
    """The tree that first finds the monophone state, then follows that state's subtree."""
    by_phone: dict[int, list[tuple[list[int], int]]] = {}
    for (index, position), subtree in subtrees.items():
        by_phone.setdefault(index, []).append(([position], subtree))
    branches = [
        (list(range(index * PLACES, (index + 1) * PLACES)), builder.choose(POSITION, positions))
        for index, positions in by_phone.items()
    ]
    return builder.build(builder.choose(CENTRE, branches))


@dataclass(frozen=True, eq=False)
class Hmm:
    phones: PhoneSet
    topology: Topology
    tree: StateTree | StateTable
    stay: np.ndarray  # (N,): the self-loop probability of each tied state
    # Other toolkits' models may differ from ours in these.
    edge: int = SILENCE  # the neighbour of an utterance's first and last phones
    silence_in_context: bool = False
    noise_states: tuple[int, ...] = ()  # of kinds of non-speech that have no phone here

    @classmethod
    def monophones(cls, phones: PhoneSet, topology: Topology) -> Self:
        roots = monophone_roots(phones, topology)
        tree = join_roots(TreeBuilder(), {root: leaf(state) for state, root in enumerate(roots)})
        return cls(phones, topology, tree, np.full(len(roots), _INITIAL_STAY))

    def with_tree(self, tree: StateTree) -> Self:
        return replace(self, tree=tree, stay=np.full(tree.state_count, _INITIAL_STAY))

    def count_transitions(self, states: np.ndarray) -> np.ndarray:
        """(2, N): the frames and the self-loops of each state, among aligned tied states (T,)."""
        looping = states[1:][states[1:] == states[:-1]]
        return np.stack(
            [np.bincount(visited, minlength=len(self.stay)) for visited in (states, looping)]
        )

    def with_transitions(self, counts: np.ndarray) -> Self:
        frames, loops = counts
        return replace(
            self, stay=(loops + _PRIOR_FRAMES * _INITIAL_STAY) / (frames + _PRIOR_FRAMES)
        )

    @property
    def silent(self) -> np.ndarray:
        """(N,) bool: the tied states of non-speech."""
        known = {CENTRE: range(FIRST_SPEECH_ID), POSITION: range(self.topology.silence_states)}
        return np.isin(np.arange(len(self.stay)), [*self.tree.reachable(known), *self.noise_states])

    @property
    def first_states(self) -> np.ndarray:
        """(N,): for a tied state that begins a phone, its index among the names; else -1."""
        phones = np.full(len(self.stay), -1)
        for index in range(len(self.phones.names)):
            known = {CENTRE: range(index * PLACES, (index + 1) * PLACES), POSITION: [0]}
            phones[self.tree.reachable(known)] = index
        return phones
