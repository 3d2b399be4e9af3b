"""Frame-synchronous Viterbi beam search by token passing.

A frame's *candidates* hold the best way found into each graph state. One that survives the beam
is written to the *trellis*, as its arc and its predecessor there, when its own arcs are followed.
Losing arcs are dropped in `_offer` alone, which is where a lattice would keep them.
"""

import numpy as np

from adapt.kernels.cpu.compiler import compiled

_CANDIDATE = np.dtype([("state", "i4"), ("cost", "f4"), ("parent", "i4"), ("arc", "i4")])
_PARENT, _ARC = 0, 1
_NONE = -1
_BINS = 128
# A beam narrowed by max_active widens by this much a frame, so that it can recover.
_BEAM_RECOVERY = np.float32(0.5)
_INFINITY = np.float32(np.inf)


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
    state_count = len(final_costs)
    slots = np.full(state_count, _NONE, np.int32)
    old, new = np.empty(state_count, _CANDIDATE), np.empty(state_count, _CANDIDATE)
    pending, is_pending = np.empty(state_count, np.int32), np.zeros(state_count, np.bool_)
    trellis, used = np.empty((4096, 2), np.int32), 0
    count = _offer(new, slots, 0, np.int32(start), np.float32(0), _NONE, _NONE)
    limit, consumed = _INFINITY, 0

    while True:
        # Follow the arcs that consume no frame until no candidate improves.
        waiting = 0
        for slot in range(count):
            state = new[slot].state
            if offsets[2 * state + 1] < offsets[2 * state + 2]:
                pending[waiting], is_pending[slot] = slot, True
                waiting += 1
        while waiting:
            if used + waiting > len(trellis):
                trellis, used = _make_room(trellis, used, new[:count], waiting)
            waiting -= 1
            slot = pending[waiting]
            is_pending[slot] = False
            state, cost = new[slot].state, new[slot].cost
            if cost > limit:
                continue
            trellis[used, _PARENT], trellis[used, _ARC] = new[slot].parent, new[slot].arc
            for arc in range(offsets[2 * state + 1], offsets[2 * state + 2]):
                target, total = arcs[arc].target, cost + arcs[arc].cost
                if total < limit and (slots[target] == _NONE or total < new[slots[target]].cost):
                    count = _offer(new, slots, count, target, total, used, arc)
                    leads_on = offsets[2 * target + 1] < offsets[2 * target + 2]
                    if leads_on and not is_pending[slots[target]]:
                        pending[waiting], is_pending[slots[target]] = slots[target], True
                        waiting += 1
            used += 1
        if consumed == len(scores):
            break

        old, new, old_count, count = new, old, count, 0
        best = 0
        for slot in range(old_count):
            slots[old[slot].state] = _NONE
            best = slot if old[slot].cost < old[best].cost else best
        floor = old[best].cost
        width = _beam_for(old[:old_count], floor, beam, max_active)
        next_width = min(beam, width + _BEAM_RECOVERY)
        if used + old_count > len(trellis):
            trellis, used = _make_room(trellis, used, old[:old_count], old_count)

        # The best candidate's arcs set a tight limit before any other is tried.
        frame, limit, state = scores[consumed], _INFINITY, old[best].state
        for arc in range(offsets[2 * state], offsets[2 * state + 1]):
            limit = min(limit, arcs[arc].cost - scale * frame[arcs[arc].label] + next_width)
        for slot in range(old_count):
            state, cost = old[slot].state, old[slot].cost - floor
            if cost > width:
                continue
            trellis[used, _PARENT], trellis[used, _ARC] = old[slot].parent, old[slot].arc
            for arc in range(offsets[2 * state], offsets[2 * state + 1]):
                total = cost + arcs[arc].cost - scale * frame[arcs[arc].label]
                if total < limit:
                    limit = min(limit, total + next_width)
                    count = _offer(new, slots, count, arcs[arc].target, total, used, arc)
            used += 1
        if count == 0:
            return np.empty(0, np.int32), False
        consumed += 1

    return _trace_back(trellis, new[:count], final_costs)


@compiled
def _offer(
    candidates: np.ndarray,
    slots: np.ndarray,
    count: int,
    state: np.int32,
    cost: np.float32,
    parent: int,
    arc: int,
) -> int:
    """Keep this way into `state` if it is the cheapest so far. Returns the new candidate count."""
    slot = slots[state]
    if slot == _NONE:
        slot = slots[state] = count
        count += 1
    elif cost >= candidates[slot].cost:
        return count
    candidate = candidates[slot]
    candidate.state, candidate.cost, candidate.parent, candidate.arc = state, cost, parent, arc
    return count


@compiled
def _beam_for(
    candidates: np.ndarray, floor: np.float32, beam: np.float32, max_active: int
) -> np.float32:
    """The beam, narrowed by a histogram of costs so that about `max_active` candidates survive."""
    if len(candidates) <= max_active:
        return beam
    span = np.float32(1e-3)
    for slot in range(len(candidates)):
        span = max(span, candidates[slot].cost - floor)
    step = min(np.float32(1.01) * span, beam) / np.float32(_BINS)
    histogram = np.zeros(_BINS + 1, np.int32)
    for slot in range(len(candidates)):
        histogram[int(min((candidates[slot].cost - floor) / step, _BINS))] += 1
    survivors = 0
    for index in range(_BINS):
        survivors += histogram[index]
        if survivors > max_active:
            return np.float32(step * max(index, 1))
    return beam


@compiled
def _make_room(
    trellis: np.ndarray, used: int, candidates: np.ndarray, needed: int
) -> tuple[np.ndarray, int]:
    """Drop the entries that no candidate descends from, so memory follows the path's length."""
    places = np.full(used, _NONE, np.int32)
    alive = 0
    for slot in range(len(candidates)):
        entry = candidates[slot].parent
        while entry != _NONE and places[entry] == _NONE:
            places[entry] = 0
            alive += 1
            entry = trellis[entry, _PARENT]
    size = 32 * (alive + needed)
    roomier = trellis if size <= len(trellis) else np.empty((2 * size, 2), np.int32)
    kept = 0
    for entry in range(used):
        if places[entry] != _NONE:
            parent = trellis[entry, _PARENT]
            roomier[kept, _PARENT] = _NONE if parent == _NONE else places[parent]
            roomier[kept, _ARC] = trellis[entry, _ARC]
            places[entry] = kept
            kept += 1
    for slot in range(len(candidates)):
        if candidates[slot].parent != _NONE:
            candidates[slot].parent = places[candidates[slot].parent]
    return roomier, kept


@compiled
def _trace_back(
    trellis: np.ndarray, candidates: np.ndarray, final_costs: np.ndarray
) -> tuple[np.ndarray, bool]:
    complete = False
    for slot in range(len(candidates)):
        complete |= final_costs[candidates[slot].state] < _INFINITY
    best, lowest = 0, _INFINITY
    for slot in range(len(candidates)):
        cost = candidates[slot].cost
        if complete:
            cost += final_costs[candidates[slot].state]
        if cost < lowest:
            best, lowest = slot, cost
    length, entry = 0, candidates[best].parent
    while entry != _NONE:
        length, entry = length + 1, trellis[entry, _PARENT]
    path = np.empty(length, np.int32)
    entry, arc = candidates[best].parent, candidates[best].arc
    for index in range(length - 1, -1, -1):
        path[index] = arc
        entry, arc = trellis[entry, _PARENT], trellis[entry, _ARC]
    return path, complete
