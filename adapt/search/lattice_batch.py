"""Lattices of many utterances as tensors, and the forward-backward pass over them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.search.lattice_sums import Arcs, path_sums
from adapt.records import Record
from adapt.search.lattice import Lattice

# From frames (P,), counted through the batch, and tied states (P,), to their scores (P,).
Scorer = Callable[[Tensor, Tensor], Tensor]


@dataclass(frozen=True)
class LatticeBatch(Record):
    """B lattices with A arcs in all. Nodes and frames are counted through the batch.

    An *item* is one frame of one arc. Items with the same frame and state share a *pair*, which is
    scored once.
    """

    lengths: Tensor  # (B,): frames
    node_offsets: Tensor  # (B + 1,)
    costs: Tensor  # (A,)
    sources: Tensor  # (A,)
    targets: Tensor  # (A,)
    phones: Tensor  # (A,)
    starts: Tensor  # (A,)
    stops: Tensor  # (A,)
    item_arcs: Tensor  # (I,)
    item_pairs: Tensor  # (I,)
    pair_frames: Tensor  # (P,), rising
    pair_states: Tensor  # (P,)
    node_count: int
    longest: int  # the most arcs on one path

    @classmethod
    def of(cls, lattices: Sequence[Lattice]) -> Self:
        from adapt.kernels.search.lattice_walks_cpu import longest_path

        lengths = [lattice.frame_count for lattice in lattices]
        nodes = np.cumsum([0, *(lattice.targets.max() + 1 for lattice in lattices)])
        parts, frame, arc, pair = [], 0, 0, 0
        for source, node, length in zip(lattices, nodes, lengths, strict=False):
            owners = np.arange(len(source.costs)).repeat(source.lengths)
            times = (
                np.arange(len(owners))
                + (source.starts + source.lengths - source.lengths.cumsum())[owners]
            )
            base = source.states.max(initial=0) + 1
            codes, places = np.unique(times * base + source.states, return_inverse=True)
            starts = source.starts + frame
            arcs = (
                source.sources + node,
                source.targets + node,
                source.phones,
                starts,
                starts + source.lengths,
            )
            parts.append((*arcs, owners + arc, places + pair, codes // base + frame, codes % base))
            frame, arc, pair = frame + length, arc + len(starts), pair + len(codes)
        columns = [
            torch.from_numpy(np.concatenate(x, dtype=np.int32)) for x in zip(*parts, strict=True)
        ]
        costs = torch.from_numpy(np.concatenate([lattice.costs for lattice in lattices]))
        sizes = int(nodes[-1]), longest_path(columns[0].numpy(), columns[1].numpy(), nodes[-1])
        fields: list[Any] = [torch.tensor(lengths), torch.from_numpy(nodes), costs]
        fields += [*columns, *sizes]
        return cls(*fields)

    def arc_sums(self, pair_values: Tensor) -> Tensor:
        """(P,) to (A,), in float64: the sum over each arc's frames."""
        return self.sum_items(pair_values.index_select(0, self.item_pairs))

    def sum_items(self, item_values: Tensor) -> Tensor:
        zeros = torch.zeros_like(self.costs, dtype=torch.float64)
        return zeros.index_add(0, self.item_arcs, item_values.double())

    def forward_backward(self, scores: Tensor, gains: Tensor) -> tuple[Tensor, Tensor]:
        """Each (B,): log sum_paths exp(score), and a path's expected gain, from arc values (A,).

        Both are differentiable once. The gradient of the first is the arcs' posteriors.
        """
        return _ForwardBackward.apply(scores.double(), gains.double(), self)


class _ForwardBackward(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, scores: Tensor, gains: Tensor, batch: LatticeBatch
    ) -> tuple[Tensor, Tensor]:
        sources, targets, offsets = batch.sources, batch.targets, batch.node_offsets
        arcs = Arcs(sources, targets, scores, gains, offsets, batch.node_count, batch.longest)
        (before, after), (gain_before, gain_after) = path_sums(arcs)
        totals, expected = before[offsets[1:] - 1], gain_before[offsets[1:] - 1]
        owners = torch.bucketize(sources, offsets[1:], right=True)
        posteriors = (before[sources] + scores + after[targets] - totals[owners]).exp()
        advantages = gain_before[sources] + gains + gain_after[targets] - expected[owners]
        ctx.save_for_backward(posteriors, advantages, owners)
        return totals, expected

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, of_totals: Tensor, of_expected: Tensor) -> tuple[Tensor, Tensor, None]:
        posteriors, advantages, owners = ctx.saved_tensors
        weighted = of_expected[owners] * posteriors
        return of_totals[owners] * posteriors + weighted * advantages, weighted, None
