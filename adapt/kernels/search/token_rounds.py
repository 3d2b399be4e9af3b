"""One round of a beam search over many utterances at once, with no wait for the device.

A *token* is the best way found into a graph state. Each utterance has room for K of them. A round
follows some arcs of each token, which gives its *ways*, and keeps the K best that lead to different
states. All shapes are fixed, and an infinite cost marks an empty place.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from adapt.kernels.core.dispatch import use_triton, with_triton

NO_KEY = torch.iinfo(torch.int64).max
NO_ARC = -1  # of a token that stays as it was


class DeviceGraph(NamedTuple):
    """The arrays of `adapt.search.graph.Graph`, of S states and A arcs."""

    offsets: Tensor  # (2 S + 1,)
    targets: Tensor  # (A,)
    labels: Tensor  # (A,); 0 on an arc that consumes no frame
    costs: Tensor  # (A,)
    words: Tensor  # (A,)
    final_costs: Tensor  # (S,)
    free_ranks: Tensor  # (S,)


class Ways(NamedTuple):
    """Each is (B, N)."""

    states: Tensor  # where it leads
    costs: Tensor
    parents: Tensor  # the token that it leaves
    arcs: Tensor

    def at(self, places: Tensor) -> "Ways":
        return Ways(*(values.gather(1, places) for values in self))


class Round(NamedTuple):
    ways: Ways  # the old tokens, and then what their arcs lead to
    winners: Tensor  # (B, N): for each way, the best one into the same state
    kept: Tensor  # (B, K): the ways that are the new tokens, the best first
    tokens: Ways  # those, with costs counted from the best
    needed: Tensor  # (B,): the room that all arcs would have taken


def follow(
    graph: DeviceGraph,
    tokens: Ways,
    moving: Tensor,
    scores: Tensor | None,
    table: Tensor,
    room: int,
    beam: float,
) -> Round:
    """The `moving` (B, K) tokens take the arcs that consume a frame of scaled `scores` (B, labels).

    Without scores, they take the arcs that consume none, and also stay. The other tokens stay. At
    most `room` arcs are followed, those of the best tokens first. `table` (B, S) is all NO_KEY.
    """
    spans = 2 * tokens.states + (scores is None)
    firsts, live = graph.offsets[spans], moving & tokens.costs.isfinite()
    counts = (graph.offsets[spans + 1] - firsts) * live
    ends = counts.cumsum(1)
    arguments = graph, tokens.costs, ends, firsts + counts - ends, scores, table, room
    if use_triton(tokens.costs, dtype=torch.float32):
        offered = with_triton("search.token_rounds.offer_ways", reference_offer_ways, *arguments)
    else:
        offered = reference_offer_ways(*arguments)
    costs = tokens.costs if scores is None else tokens.costs.masked_fill(moving, torch.inf)
    staying = stayed(tokens.states, costs)
    table.scatter_reduce_(1, staying.states, keys_of(costs, 0), "amin")
    ways = Ways(*(torch.cat(pair, dim=1) for pair in zip(staying, offered, strict=True)))
    winners = table.gather(1, ways.states) & 0xFFFFFFFF
    table.scatter_(1, ways.states, NO_KEY)
    return keep_best(ways, winners, tokens.costs.shape[1], beam, ends[:, -1])


def finish(graph: DeviceGraph, tokens: Ways) -> tuple[Round, Tensor]:
    """All tokens meet in one. Also gives (B,) whether any was in a final state; else all count."""
    costs = tokens.costs + graph.final_costs[tokens.states]
    complete = costs.isfinite().any(1)
    ways = stayed(tokens.states, costs.where(complete[:, None], tokens.costs))
    winners = ways.costs.argmin(1, keepdim=True).expand_as(costs)
    return keep_best(ways, winners, costs.shape[1], torch.inf, 0 * winners[:, 0]), complete


def stayed(states: Tensor, costs: Tensor) -> Ways:
    places = torch.arange(states.shape[1], device=states.device).expand_as(states)
    return Ways(states, costs, places, torch.full_like(states, NO_ARC))


def keep_best(ways: Ways, winners: Tensor, count: int, beam: float, needed: Tensor) -> Round:
    wins = winners == torch.arange(winners.shape[1], device=winners.device)
    costs, kept = ways.costs.where(wins, torch.inf).topk(count, dim=1, largest=False)
    costs = costs - costs[:, :1].nan_to_num(posinf=0)
    tokens = ways.at(kept)._replace(costs=costs.where(costs <= beam, torch.inf))
    return Round(ways, winners, kept, tokens, needed)


def keys_of(costs: Tensor, first: int) -> Tensor:
    """Integers in the order of the costs (B, N), whose low half is the place, from `first` on."""
    bits = costs.view(torch.int32)
    ordered = bits ^ ((bits >> 31) & 0x7FFFFFFF)  # Negative floats count the other way.
    return (ordered.long() << 32) + torch.arange(first, first + costs.shape[1], device=bits.device)


def reference_offer_ways(
    graph: DeviceGraph,
    costs: Tensor,
    ends: Tensor,
    shifts: Tensor,
    scores: Tensor | None,
    table: Tensor,
    room: int,
) -> Ways:
    """Place n belongs to the first token whose `ends` exceed it, and has arc n + its `shifts`."""
    places = torch.arange(room, device=costs.device).repeat(len(costs), 1)
    real = places < ends[:, -1:]
    parents = torch.searchsorted(ends, places, right=True).clamp(max=ends.shape[1] - 1)
    arcs = (places + shifts.gather(1, parents)) * real
    totals = costs.gather(1, parents) + graph.costs[arcs]
    if scores is not None:
        totals = totals - scores.gather(1, graph.labels[arcs])
    # Empty places are spread over the states, so that they do not all write to one.
    states = graph.targets[arcs].where(real, places % table.shape[1])
    ways = Ways(states, totals.where(real, torch.inf), parents, arcs)
    table.scatter_reduce_(1, states, keys_of(ways.costs, costs.shape[1]), "amin")
    return ways
