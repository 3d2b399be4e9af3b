"""Exact Viterbi search of many small graphs at once, in which every arc consumes a frame."""

from dataclasses import dataclass

import torch
from torch import Tensor

from adapt.kernels.core.dispatch import use_triton, with_triton
from adapt.records import Record


@dataclass(frozen=True)
class Trellises(Record):
    """B utterances, whose graphs have S states in all. A path starts in its graph's first state."""

    frame_offsets: Tensor  # (B + 1,): rows of the scores
    state_offsets: Tensor  # (B + 1,)
    labels: Tensor  # (S,): the column of the scores that a frame in this state gets
    sources: Tensor  # (S, F): the states that lead to it; F is a power of two
    costs: Tensor  # (S, F): of those arcs; infinite ones pad
    final_costs: Tensor  # (S,)
    longest: int  # frames

    def start_costs(self) -> Tensor:
        return torch.full_like(self.final_costs, torch.inf).index_fill(
            0, self.state_offsets[:-1], 0
        )


def best_paths(trellises: Trellises, scores: Tensor) -> tuple[Tensor, Tensor]:
    """The state (T,) of each frame of `scores` (T, labels), and whether a path exists (B,).

    A path minimises its costs less its scores.
    """
    if use_triton(scores, dtype=torch.float32):
        return with_triton("search.viterbi.best_paths", reference_best_paths, trellises, scores)
    return reference_best_paths(trellises, scores)


def reference_best_paths(trellises: Trellises, scores: Tensor) -> tuple[Tensor, Tensor]:
    sources, starts, last = trellises.sources, trellises.frame_offsets[:-1], len(scores) - 1
    lengths, every = trellises.frame_offsets.diff(), torch.arange(len(sources)).to(starts)
    owners = torch.bucketize(every, trellises.state_offsets[1:], right=True)
    own_starts, own_lengths = starts[owners], lengths[owners]
    totals, choices = trellises.start_costs().double(), []
    for time in range(trellises.longest):
        best, choice = (totals[sources] + trellises.costs).min(1)
        best = best - scores[(own_starts + time).clamp(max=last), trellises.labels]
        totals = best.where(time < own_lengths, totals)
        choices.append(choice.short())

    totals = totals + trellises.final_costs
    lowest = totals.new_full(starts.shape, torch.inf).scatter_reduce(0, owners, totals, "amin")
    ends = every * (totals == lowest[owners])
    states = torch.zeros_like(starts).scatter_reduce(0, owners, ends, "amax")
    # The last place takes what is past an utterance's end.
    path = starts.new_zeros(len(scores) + 1)
    for time in reversed(range(trellises.longest)):
        path[(starts + time).where(time < lengths, len(scores))] = states
        states = sources[states, choices[time][states].long()].where(time < lengths, states)
    return path[:-1], lowest < torch.inf
