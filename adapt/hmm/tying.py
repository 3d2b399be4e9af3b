"""Decision-tree state tying.

Young, Odell and Woodland, "Tree-based state tying for high accuracy acoustic modelling", 1994.
"""

import heapq
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from adapt.gmm.statistics import GaussianStatistics
from adapt.gmm.updates import variance_floor
from adapt.hmm.phones import NON_SPEECH, PLACES
from adapt.hmm.questions import gaussian_fit, phone_questions, place_questions
from adapt.hmm.structure import Hmm, join_roots, monophone_roots
from adapt.hmm.tree import CENTRE, LEFT, POSITION, RIGHT, StateTree, TreeBuilder, leaf
from adapt.kernels.core.packing import moments
from adapt.kernels.statistics.sums import scatter_sum
from adapt.records import Record

_COLUMN_BITS = 15


@dataclass(frozen=True)
class ContextStatistics(Record):
    """Sums of [x, x^2, 1] for each distinct context that occurred. `+` merges two of these."""

    contexts: Tensor  # (R, 4)
    moments: Tensor  # (R, 2D + 1), float64

    @classmethod
    def of(cls, frames: Tensor, contexts: Tensor) -> Self:
        """From frames (T, D) and their aligned contexts (T, 4)."""
        return cls._merged(contexts, moments(frames))

    def __add__(self, other: Self) -> Self:
        both = self.map(lambda a, b: torch.cat([a, b]), other)
        return self._merged(both.contexts, both.moments)

    def pooled(self, classes: Tensor, class_count: int) -> GaussianStatistics:
        """The statistics of one Gaussian for each class, given each context's class (R,)."""
        totals = self.moments.new_zeros(class_count, self.moments.shape[1])
        return GaussianStatistics.from_moments(totals.index_add(0, classes, self.moments)[None])

    @classmethod
    def _merged(cls, contexts: Tensor, values: Tensor) -> Self:
        shifts = _COLUMN_BITS * torch.arange(contexts.shape[1], device=contexts.device)
        codes, rows = (contexts.long() << shifts).sum(1).unique(return_inverse=True)
        sums = scatter_sum(values, rows[:, None], torch.ones_like(values[:, :1]), len(codes))
        return cls((codes[:, None] >> shifts) % (1 << _COLUMN_BITS), sums)


@dataclass(eq=False)
class _Node:
    rows: np.ndarray  # the contexts that reach it
    gain: float = 0.0  # of its best question
    question: int = -1
    children: tuple["_Node", "_Node"] | None = None  # no, yes

    def __lt__(self, other: "_Node") -> bool:
        return self.gain > other.gain


def grow_tree(
    hmm: Hmm, statistics: ContextStatistics, max_states: int, min_frames: float
) -> StateTree:
    """Split monophone states, best gain first, while both halves keep `min_frames` frames."""
    contexts, sums = statistics.contexts.numpy(), statistics.moments.numpy()
    everything = statistics.pooled(torch.zeros(len(sums), dtype=torch.long), 1)
    floor = variance_floor(everything).numpy()
    keys, sets = _questions(hmm, contexts, sums, floor)

    def assessed(rows: np.ndarray) -> _Node:
        node_sums = sums[rows]
        total = node_sums.sum(axis=0)
        answers = sets[np.arange(len(keys)), contexts[rows][:, keys]]
        yes = (torch.from_numpy(answers).double().T @ torch.from_numpy(node_sums)).numpy()
        allowed = np.flatnonzero(np.minimum(yes[:, -1], total[-1] - yes[:, -1]) >= min_frames)
        if len(allowed) == 0:
            return _Node(rows)
        fits = gaussian_fit(yes[allowed], floor) + gaussian_fit(total - yes[allowed], floor)
        return _Node(rows, fits.max() - gaussian_fit(total, floor), allowed[fits.argmax()])

    roots = {}
    for index, position in monophone_roots(hmm.phones, hmm.topology):
        reached = (contexts[:, CENTRE] // PLACES == index) & (contexts[:, POSITION] == position)
        rows = np.flatnonzero(reached)
        roots[index, position] = _Node(rows) if index < len(NON_SPEECH) else assessed(rows)
    leaves = sorted(roots.values())
    while len(leaves) < max_states and leaves[0].gain > 0:
        node = heapq.heappop(leaves)
        says_yes = sets[node.question, contexts[node.rows, keys[node.question]]]
        node.children = assessed(node.rows[~says_yes]), assessed(node.rows[says_yes])
        for child in node.children:
            heapq.heappush(leaves, child)

    builder, states = TreeBuilder(), iter(range(len(leaves)))

    def emit(node: _Node) -> int:
        if node.children is None:
            return leaf(next(states))
        no, yes = map(emit, node.children)
        values = np.flatnonzero(sets[node.question]).tolist()
        return builder.ask(keys[node.question], values, yes=yes, no=no)

    return join_roots(builder, {root: emit(node) for root, node in roots.items()})


def _questions(
    hmm: Hmm, contexts: np.ndarray, sums: np.ndarray, floor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The column (Q,) and the set (Q, phone ids) of every question."""
    views = hmm.topology.speech_states
    by_phone = np.zeros((len(hmm.phones.names), views, sums.shape[1]))
    view = contexts[:, POSITION].clip(max=views - 1)
    np.add.at(by_phone, (contexts[:, CENTRE] // PLACES, view), sums)
    neighbours, places = phone_questions(by_phone, floor), place_questions(hmm.phones.id_count)
    keys = np.repeat([LEFT, RIGHT, CENTRE], [len(neighbours), len(neighbours), len(places)])
    return keys, np.concatenate([neighbours, neighbours, places])
