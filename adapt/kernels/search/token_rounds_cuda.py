"""The inner loop of the batched beam search, with a thread for each arc that is followed."""

import triton
import triton.language as tl
from torch import Tensor

from adapt.kernels.core.launching_cuda import launch
from adapt.kernels.search.token_rounds import DeviceGraph, Ways

BLOCK = 256


def offer_ways(
    graph: DeviceGraph,
    costs: Tensor,
    ends: Tensor,
    shifts: Tensor,
    scores: Tensor | None,
    table: Tensor,
    room: int,
) -> Ways:
    count, tokens = costs.shape
    ways = Ways(*(like.new_empty(count, room) for like in (ends, costs, ends, ends)))
    heard = costs if scores is None else scores
    launch(
        offer,
        (triton.cdiv(room, BLOCK), count),
        *(costs, ends, shifts, heard, graph.targets, graph.labels, graph.costs, table, *ways),
        *(tokens, room, heard.shape[1], table.shape[1]),
        SCORED=scores is not None,
        HALVINGS=tokens.bit_length(),
        BLOCK=BLOCK,
    )
    return ways


@triton.jit
def offer(
    token_costs: tl.tensor,
    ends: tl.tensor,
    shifts: tl.tensor,
    scores: tl.tensor,
    targets: tl.tensor,
    labels: tl.tensor,
    arc_costs: tl.tensor,
    table: tl.tensor,
    states: tl.tensor,
    costs: tl.tensor,
    parents: tl.tensor,
    arcs: tl.tensor,
    token_count: int,
    room: int,
    label_count: int,
    state_count: int,
    SCORED: tl.constexpr,
    HALVINGS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """See `reference_offer_ways`. The order in which the minima arrive does not matter."""
    row = tl.program_id(1).to(tl.int64)
    places = (tl.program_id(0) * BLOCK + tl.arange(0, BLOCK)).to(tl.int64)
    inside, first = places < room, row * token_count
    real = inside & (places < tl.load(ends + first + token_count - 1))
    low = places * 0
    high = low + token_count - 1
    for _ in tl.static_range(HALVINGS):
        middle = (low + high) // 2
        later = tl.load(ends + first + middle) <= places
        low = tl.where(later, tl.minimum(middle + 1, high), low)
        high = tl.where(later, high, middle)
    arc = tl.where(real, places + tl.load(shifts + first + low), 0)
    total = tl.load(token_costs + first + low) + tl.load(arc_costs + arc)
    if SCORED:
        total -= tl.load(scores + row * label_count + tl.load(labels + arc))
    total = tl.where(real, total, float("inf"))
    state = tl.where(real, tl.load(targets + arc), places % state_count)
    bits = total.to(tl.int32, bitcast=True)
    key = ((bits ^ ((bits >> 31) & 0x7FFFFFFF)).to(tl.int64) << 32) + token_count + places
    tl.atomic_min(table + row * state_count + state, key, real, sem="relaxed")
    cells = row * room + places
    tl.store(states + cells, state, inside)
    tl.store(costs + cells, total, inside)
    tl.store(parents + cells, low, inside)
    tl.store(arcs + cells, arc, inside)
