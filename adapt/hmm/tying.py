"""Decision-tree state tying.

Young, Odell and Woodland, "Tree-based state tying for high accuracy acoustic modelling", 1994.
The tree grows a level at a time, so that torch can weigh all of a level's questions at once. A heap
then picks the splits that best-first growth would have made.
"""

import heapq
from dataclasses import dataclass
from math import inf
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
_NODES_AT_ONCE = 32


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
    gain: float = 0.0  # of its best question
    question: int = -1
    worth: float = 0.0  # the least gain on the way here: best-first growth follows this order
    children: tuple["_Node", "_Node"] | None = None  # no, yes

    def __lt__(self, other: "_Node") -> bool:
        return self.gain > other.gain


class _Questions:
    """All that a tree may ask of some contexts: of each neighbour, and of the place in the word."""

    def __init__(self, hmm: Hmm, statistics: ContextStatistics, min_frames: float) -> None:
        contexts, self.sums, self.min_frames = statistics.contexts, statistics.moments, min_frames
        self.floor = variance_floor(statistics.pooled(torch.zeros_like(contexts[:, 0]), 1))
        phone_count, views = len(hmm.phones.names), hmm.topology.speech_states
        cells = contexts[:, CENTRE] // PLACES * views + contexts[:, POSITION].clamp(max=views - 1)
        by_phone = self._pooled(self.sums, cells, phone_count, views)
        phones, places = phone_questions(by_phone.cpu(), self.floor.cpu()), place_questions()
        self.keys = np.repeat([LEFT, RIGHT, CENTRE], [len(phones), len(phones), len(places)])
        of_ids = phones.repeat(PLACES, axis=1)
        self.sets = np.concatenate([of_ids, of_ids, np.tile(places, phone_count)])  # (Q, phone ids)
        # For each kind of question: each context's class, and the sets of classes.
        classes = (
            contexts[:, LEFT] // PLACES,
            contexts[:, RIGHT] // PLACES,
            contexts[:, CENTRE] % PLACES,
        )
        tables = (torch.from_numpy(values).to(self.sums) for values in (phones, phones, places))
        self.kinds = list(zip(classes, tables, strict=True))

    def best(self, rows: Tensor, nodes: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """The gain and the question (count,) of each node, which the contexts `rows` have reached.

        The gain is minus infinity if no question leaves enough frames on both sides.
        """
        sums = self.sums[rows]
        parts = (
            (table, self._pooled(sums, nodes * table.shape[1] + keys[rows], count, table.shape[1]))
            for keys, table in self.kinds
        )
        gains = [
            torch.cat([self._gains(table, some) for some in pooled.split(_NODES_AT_ONCE)])
            for table, pooled in parts
        ]
        best = torch.cat(gains, dim=1).max(1)
        return best.values, best.indices

    def _gains(self, table: Tensor, pooled: Tensor) -> Tensor:
        """(nodes, Q), of the sets (Q, classes), from moments (nodes, classes, 2D + 1)."""
        total, yes = pooled.sum(1, keepdim=True), table @ pooled
        no = total - yes
        fits = gaussian_fit(yes, self.floor) + gaussian_fit(no, self.floor)
        allowed = yes[..., -1].minimum(no[..., -1]) >= self.min_frames
        return (fits - gaussian_fit(total, self.floor)).where(allowed, -torch.inf)

    @staticmethod
    def _pooled(sums: Tensor, cells: Tensor, *shape: int) -> Tensor:
        totals = sums.new_zeros(*shape, sums.shape[1])
        totals.view(-1, sums.shape[1]).index_add_(0, cells, sums)
        return totals


def grow_tree(
    hmm: Hmm, statistics: ContextStatistics, max_states: int, min_frames: float
) -> StateTree:
    """Split monophone states, best gain first, while both halves keep `min_frames` frames."""
    questions = _Questions(hmm, statistics, min_frames)
    roots = {root: _Node() for root in monophone_roots(hmm.phones, hmm.topology)}
    _assess_levels(questions, statistics.contexts, roots, max_states - len(roots))
    leaves, split = sorted(roots.values()), set[_Node]()
    while len(leaves) < max_states and leaves[0].gain > 0:
        split.add(node := heapq.heappop(leaves))
        for child in node.children or ():
            heapq.heappush(leaves, child)

    builder, states = TreeBuilder(), iter(range(len(leaves)))

    def emit(node: _Node) -> int:
        if node not in split or node.children is None:
            return leaf(next(states))
        no, yes = map(emit, node.children)
        values = np.flatnonzero(questions.sets[node.question]).tolist()
        return builder.ask(questions.keys[node.question], values, yes=yes, no=no)

    return join_roots(builder, {root: emit(node) for root, node in roots.items()})


def _assess_levels(
    questions: _Questions, contexts: Tensor, roots: dict[tuple[int, int], _Node], splits: int
) -> None:
    """Give children to every node that could be among the first `splits`, a level at a time.

    A node's best question does not depend on the order of growth, so a level is one batch.
    """
    speech = {root: node for root, node in roots.items() if root[0] >= len(NON_SPEECH)}
    numbers = np.full(np.max(list(roots), axis=0) + 1, -1)
    for number, root in enumerate(speech):
        numbers[root] = number
    root_nodes, keys, sets = (
        torch.from_numpy(values).to(contexts.device)
        for values in (numbers, questions.keys, questions.sets)
    )
    # Each context's place in the level; negative once it has reached a leaf.
    nodes = root_nodes[contexts[:, CENTRE] // PLACES, contexts[:, POSITION]]
    rows, worths = torch.arange(len(nodes), device=nodes.device), list[float]()
    level = [(node, inf) for node in speech.values()]  # each with its parent's worth
    while level and splits > 0:
        rows, nodes = rows[playing := nodes >= 0], nodes[playing]
        gains, asked = questions.best(rows, nodes, len(level))
        for (node, most), gain, question in zip(level, gains.tolist(), asked.tolist(), strict=True):
            node.gain, node.question, node.worth = gain, question, min(gain, most)
        worths = heapq.nlargest(splits, worths + [node.worth for node, _ in level])
        firsts, following = [], list[tuple[_Node, float]]()
        for node, _ in level:
            is_split = node.worth > 0 and node.worth >= worths[-1]
            firsts.append(len(following) if is_split else -2)
            if is_split:
                node.children = _Node(), _Node()
                following += [(child, node.worth) for child in node.children]
        says_yes = sets[asked[nodes], contexts[rows, keys[asked[nodes]]]]
        nodes, level = nodes.new_tensor(firsts)[nodes] + says_yes, following
