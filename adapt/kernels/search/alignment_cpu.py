"""Beam search through a transcript's graph, scoring a state only while a path is near it.

A state is scored for a block of frames at once, which vectorises.
"""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf
from adapt.kernels.core.vector_math_cpu import exp_of_negative, log_of_positive
from adapt.kernels.search.trellis_cpu import ARC, CANDIDATE, NONE, PARENT, make_room, trace_back

_BLOCK = 32


@compiled
def best_path(
    offsets: np.ndarray,
    arcs: np.ndarray,
    final_costs: np.ndarray,
    start: int,
    frames: np.ndarray,
    model: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int],
    states: np.ndarray,
    scale: np.float32,
    beam: np.float32,
) -> tuple[np.ndarray, bool]:
    """As `beam_search.best_path`, where each arc consumes a frame and emits `states[label]`."""
    size, room = frames.shape[1], len(final_costs)
    block, joint = np.zeros((size, _BLOCK), np.float32), np.empty((model[4], _BLOCK), np.float32)
    scores, scored = np.empty((len(states) + 1, _BLOCK), np.float32), np.full(len(states), NONE)
    old, new, slots = np.empty(room, CANDIDATE), np.empty(room, CANDIDATE), np.full(room, NONE)
    new[0].state, new[0].cost, new[0].parent, new[0].arc = start, 0, NONE, NONE
    trellis, used, count, floor = np.empty((1024, 2), np.int32), np.int64(0), 1, np.float32(0)
    for time in range(len(frames)):
        number, place = divmod(time, _BLOCK)
        if place == 0:
            for t in range(min(_BLOCK, len(frames) - time)):
                for d in range(size):
                    block[d, t] = frames[time + t, d]
        old, new, alive, count, lowest = new, old, count, 0, np.float32(np.inf)
        if used + alive > len(trellis):
            trellis, used = make_room(trellis, used, old[:alive], alive)
        for slot in range(alive):
            slots[old[slot].state] = NONE
        for slot in range(alive):
            state, cost = old[slot].state, old[slot].cost - floor
            if cost > beam:
                continue
            trellis[used, PARENT], trellis[used, ARC] = old[slot].parent, old[slot].arc
            for arc in range(offsets[2 * state], offsets[2 * state + 1]):
                label, target = arcs[arc].label, arcs[arc].target
                if scored[label] != number:
                    scored[label] = number
                    _score(model, states[label], block, joint, scores[label], scores[-1])
                total = cost + arcs[arc].cost - scale * scores[label, place]
                if slots[target] == NONE:
                    slots[target], count = count, count + 1
                elif total >= new[slots[target]].cost:
                    continue
                kept, lowest = new[slots[target]], min(lowest, total)
                kept.state, kept.cost, kept.parent, kept.arc = target, total, used, arc
            used += 1
        floor = lowest
        if count == 0:
            return np.empty(0, np.int32), False
    return trace_back(trellis, new[:count], final_costs)


@compiled_leaf
def _score(
    model: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int],
    state: int,
    block: np.ndarray,
    joint: np.ndarray,
    out: np.ndarray,
    totals: np.ndarray,
) -> None:
    projection, offsets, members, log_weights, _ = model
    size, length = block.shape
    first, width = offsets[state], offsets[state + 1] - offsets[state]
    for t in range(length):
        out[t], totals[t] = -np.inf, 0
    for k in range(width):
        row, own = projection[members[first + k]], joint[k]
        constant = row[2 * size] + log_weights[first + k]
        for t in range(length):
            own[t] = constant
        # Four dimensions at once share the loop's overhead, which otherwise exceeds its work.
        for d in range(0, size - 3, 4):
            a0, a1, a2, a3 = row[d], row[d + 1], row[d + 2], row[d + 3]
            b0, b1, b2, b3 = row[size + d], row[size + d + 1], row[size + d + 2], row[size + d + 3]
            for t in range(length):
                x0, x1, x2, x3 = block[d, t], block[d + 1, t], block[d + 2, t], block[d + 3, t]
                pair = x0 * (a0 + b0 * x0) + x1 * (a1 + b1 * x1)
                own[t] += pair + x2 * (a2 + b2 * x2) + x3 * (a3 + b3 * x3)
        for d in range(size - size % 4, size):
            a0, b0 = row[d], row[size + d]
            for t in range(length):
                own[t] += block[d, t] * (a0 + b0 * block[d, t])
        for t in range(length):
            out[t] = out[t] if out[t] > own[t] else own[t]
    for k in range(width):
        for t in range(length):
            totals[t] += exp_of_negative(joint[k, t] - out[t])
    for t in range(length):
        out[t] += log_of_positive(totals[t])
