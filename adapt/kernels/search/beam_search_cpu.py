"""Frame-synchronous Viterbi beam search by token passing.

A frame's *candidates* hold the best way found into each graph state. One that survives the beam
is written to the *trellis*, as its arc and its predecessor there, when its own arcs are followed.

Pruning and recombination are unpredictable, so the loops advance counters instead of branching.
"""

from typing import NamedTuple

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf, prefetch
from adapt.kernels.search.trellis_cpu import (
    ARC,
    CANDIDATE,
    NONE,
    PARENT,
    make_room,
    offer,
    trace_back,
)

BINS = 128
# A beam narrowed by max_active widens by this much a frame, so that it can recover.
BEAM_RECOVERY = np.float32(0.5)
INFINITY = np.float32(np.inf)


class _Scratch(NamedTuple):
    slots: np.ndarray  # by graph state: its place among the new candidates, or NONE
    spans: np.ndarray  # by survivor: its first arc, and the one after its last
    offers: np.ndarray  # the arcs of one frame that are inside the beam
    pending: np.ndarray  # a stack of candidates whose free arcs are still to follow
    is_pending: np.ndarray
    histogram: np.ndarray


@compiled
def best_path(
    offsets: np.ndarray,
    arcs: np.ndarray,
    final_costs: np.ndarray,
    start: int,
    scores: np.ndarray,
    scale: np.float32,
    beam: np.float32,
    max_active: int,
) -> tuple[np.ndarray, bool]:
    """The arcs of the cheapest path, and whether it consumes every frame and ends in a final state.

    See `adapt.search.graph.Graph` for the arrays. An arc costs `cost - scale * scores[t, label]`.
    """
    room = len(final_costs) + 1  # The loops write one place past what they keep.
    scratch = _Scratch(
        np.full(room, NONE, np.int32),
        np.empty((room, 2), np.uint32),
        np.empty(len(arcs) + 1, CANDIDATE),
        np.empty(room, np.int32),
        np.empty(room, np.bool_),
        np.empty(BINS + 1, np.int32),
    )
    old, new = np.empty(room, CANDIDATE), np.empty(room, CANDIDATE)
    trellis, used = np.empty((1024, 2), np.int32), np.int64(0)
    count, limit = offer(new, scratch.slots, used, start, np.float32(0), NONE, NONE), INFINITY

    for time in range(len(scores) + 1):
        if time:
            old, new = new, old
            if used + count > len(trellis):
                trellis, used = make_room(trellis, used, old[:count], count)
            pruning = scores[time - 1], scale, beam, max_active
            count, used, limit = _consume_frame(
                offsets, arcs, scratch, trellis, used, old[:count], new, *pruning
            )
            if count == 0:
                return np.empty(0, np.int32), False
        while True:
            count, used, done = _follow_free_arcs(
                offsets, arcs, scratch, trellis, used, new, count, limit
            )
            if done:
                break
            trellis, used = make_room(trellis, used, new[:count], count)

    return trace_back(trellis, new[:count], final_costs)


@compiled_leaf
def _consume_frame(
    offsets: np.ndarray,
    arcs: np.ndarray,
    scratch: _Scratch,
    trellis: np.ndarray,
    used: int,
    old: np.ndarray,
    new: np.ndarray,
    scores: np.ndarray,
    scale: np.float32,
    beam: np.float32,
    max_active: int,
) -> tuple[int, int, np.float32]:
    """Advance the survivors of `old`. Returns the count of `new`, `used` and the new cost limit."""
    slots, spans, offers = scratch.slots, scratch.spans, scratch.offers
    floor, state = INFINITY, old[0].state
    for slot in range(len(old)):
        slots[np.uint32(old[slot].state)] = NONE
        if old[slot].cost < floor:
            floor, state = old[slot].cost, old[slot].state
    width = beam_for(old, floor, beam, max_active, scratch.histogram)
    next_width = min(beam, width + BEAM_RECOVERY)

    # The best candidate's arcs set a tight limit before any other is tried.
    limit = INFINITY
    for arc in range(offsets[2 * state], offsets[2 * state + 1]):
        limit = min(limit, arcs[arc].cost - scale * scores[arcs[arc].label] + next_width)

    survivors = offered = 0
    for slot in range(len(old)):
        state = np.uint32(old[slot].state)
        cost = old[slot].cost - floor
        place = np.uint32(survivors)
        entry = trellis[np.uint32(used + survivors)]
        entry[PARENT], entry[ARC], old[place].cost = old[slot].parent, old[slot].arc, cost
        spans[place, 0], spans[place, 1] = offsets[2 * state], offsets[2 * state + 1]
        prefetch(arcs, spans[place, 0])
        survivors += cost <= width
    for slot in range(survivors):
        cost = old[slot].cost
        for arc in range(spans[slot, 0], spans[slot, 1]):
            total = cost + arcs[arc].cost - scale * scores[np.uint32(arcs[arc].label)]
            way = offers[np.uint32(offered)]
            way.state, way.cost = arcs[arc].target, total
            way.parent, way.arc = used + slot, arc
            offered += total < limit
            if total + next_width < limit:
                limit = total + next_width
    count = np.int64(0)
    for index in range(offered):
        way = offers[index]
        count = offer(new, slots, count, way.state, way.cost, way.parent, way.arc)
    return int(count), used + survivors, limit


@compiled_leaf
def _follow_free_arcs(
    offsets: np.ndarray,
    arcs: np.ndarray,
    scratch: _Scratch,
    trellis: np.ndarray,
    used: int,
    new: np.ndarray,
    count: int,
    limit: np.float32,
) -> tuple[int, int, bool]:
    """Follow arcs that consume no frame until no candidate improves, or the trellis is full."""
    slots, pending, is_pending = scratch.slots, scratch.pending, scratch.is_pending
    waiting = 0
    for slot in range(count):
        state = np.uint32(new[slot].state)
        is_pending[slot] = offsets[2 * state + 1] < offsets[2 * state + 2]
        prefetch(arcs, offsets[2 * state + 1])
        pending[np.uint32(waiting)] = slot
        waiting += is_pending[slot]
    while waiting and used < len(trellis):
        waiting -= 1
        slot = pending[waiting]
        is_pending[slot] = False
        state, cost = np.uint32(new[slot].state), new[slot].cost
        trellis[used, PARENT], trellis[used, ARC] = new[slot].parent, new[slot].arc
        for arc in range(offsets[2 * state + 1], offsets[2 * state + 2]):
            target, total = np.uint32(arcs[arc].target), cost + arcs[arc].cost
            if total < limit:
                if offsets[2 * target + 1] < offsets[2 * target + 2]:
                    place = count if slots[target] == NONE else slots[target]
                    if place == count or (total < new[place].cost and not is_pending[place]):
                        pending[waiting], is_pending[place] = place, True
                        waiting += 1
                count = offer(new, slots, count, target, total, used, arc)
        used += 1
    return count, used, waiting == 0


@compiled_leaf
def beam_for(
    candidates: np.ndarray,
    floor: np.float32,
    beam: np.float32,
    max_active: int,
    histogram: np.ndarray,
) -> np.float32:
    """The beam, narrowed by a histogram of costs so that about `max_active` candidates survive."""
    if len(candidates) <= max_active:
        return beam
    span = np.float32(1e-3)
    for slot in range(len(candidates)):
        span = max(span, candidates[slot].cost - floor)
    step = min(np.float32(1.01) * span, beam) / np.float32(BINS)
    for index in range(BINS + 1):
        histogram[index] = 0
    for slot in range(len(candidates)):
        height = (candidates[slot].cost - floor) / step
        histogram[np.uint32(height) if height < BINS else BINS] += 1
    survivors = 0
    for index in range(BINS):
        survivors += histogram[index]
        if survivors > max_active:
            return np.float32(step * max(index, 1))
    return beam
