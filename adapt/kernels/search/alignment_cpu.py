"""Beam search through transcripts' graphs, scoring a state only while a path is near it.

Such a graph runs mostly from left to right, so the states in the beam lie in a short window. A
state is scored for a block of frames at once, which vectorises.
"""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf
from adapt.kernels.core.lanes_cpu import SINGLES, load, store
from adapt.kernels.core.vector_math_cpu import exp_of_negative, log_of_positive

Graphs = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Model = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]
_BLOCK = 2 * SINGLES
_FAR = np.float32(np.inf)


@compiled
def fill_path(
    first: int,
    stop: int,
    graphs: Graphs,
    frames: np.ndarray,
    model: Model,
    scale: np.float32,
    beam: np.float32,
    path: np.ndarray,
) -> bool:
    """Each frame's state, among those from `first` to `stop`. False if none ends in the beam.

    `graphs` are where each state's incoming arcs begin, those arcs' sources and costs, and each
    state's final cost and tied state.
    """
    offsets, all_sources, all_costs, final_costs, tied = graphs
    size, length, base = stop - first, len(frames), offsets[first]
    arcs = (offsets[first : stop + 1] - base).astype(np.uint32)
    sources = (all_sources[base : offsets[stop]] - first).astype(np.uint32)
    costs, states = all_costs[base : offsets[stop]], tied[first:stop].astype(np.uint32)
    lowest, highest = _reach(arcs, sources)
    block = np.zeros((frames.shape[1], _BLOCK), np.float32)
    joint = np.empty((model[4], _BLOCK), np.float32)
    scores, scored = np.empty((len(model[1]), _BLOCK), np.float32), np.full(len(model[1]), -1)
    old, new = np.full(size, _FAR), np.full(size, _FAR)
    choices, rows = np.empty(64 * length + size, np.int16), np.empty(length, np.int64)
    old[0], low, high, used = 0, 0, 1, 0
    for time in range(length):
        number, place = divmod(time, _BLOCK)
        if place == 0:
            for t in range(min(_BLOCK, length - time)):
                for d in range(frames.shape[1]):
                    block[d, t] = frames[time + t, d]
        if used + size > len(choices):
            choices = np.concatenate((choices, choices))
        begin, end, floor = lowest[low], highest[high - 1] + 1, _FAR
        rows[time] = row = used - begin
        used += max(0, end - begin)
        for target in range(np.uint64(begin), np.uint64(end)):
            best, choice = _FAR, arcs[target]
            for arc in range(arcs[target], arcs[target + np.uint64(1)]):
                cost = old[sources[arc]] + costs[arc]
                choice = np.uint32(arc) if cost < best else choice
                best = cost if cost < best else best
            if best < _FAR:
                scored_state = states[target]
                if scored[scored_state] != number:
                    scored[scored_state] = number
                    _score(model, scored_state, block, joint, scores, scores[-1])
                best -= scale * scores[scored_state, np.uint32(place)]
                choices[np.uint64(row + np.int64(target))] = choice - arcs[target]
                floor = best if best < floor else floor
            new[target] = best
        if not floor < _FAR:
            return False
        old[low:high] = _FAR
        _prune(new[begin:end], floor, beam, old[begin:end])
        low, high = begin, end
        while not old[low] < _FAR and low < high - 1:
            low += 1
        while not old[high - 1] < _FAR and low < high - 1:
            high -= 1
    last, lowest_total = np.int64(-1), _FAR
    for state in range(low, high):
        if old[state] + final_costs[first + state] < lowest_total:
            last, lowest_total = np.int64(state), old[state] + final_costs[first + state]
    if last < 0:
        return False
    for time in range(length - 1, -1, -1):
        path[time] = first + last
        last = np.int64(sources[arcs[last] + choices[rows[time] + last]])
    return True


@compiled_leaf
def _prune(costs: np.ndarray, floor: np.float32, beam: np.float32, out: np.ndarray) -> None:
    for n in range(len(costs)):
        out[n] = costs[n] - floor if costs[n] - floor <= beam else _FAR


@compiled
def _reach(arcs: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the lowest target of it and all later ones; the highest of it and earlier."""
    size = len(arcs) - 1
    lowest, highest = np.full(size, size), np.zeros(size, np.int64)
    for state in range(size):
        for arc in range(arcs[state], arcs[state + 1]):
            lowest[sources[arc]] = min(lowest[sources[arc]], state)
            highest[sources[arc]] = state
    for state in range(1, size):
        highest[state] = max(highest[state], highest[state - 1])
        lowest[size - 1 - state] = min(lowest[size - 1 - state], lowest[size - state])
    return lowest, highest


@compiled_leaf
def _score(
    model: Model,
    state: int,
    block: np.ndarray,
    joint: np.ndarray,
    scores: np.ndarray,
    totals: np.ndarray,
) -> None:
    projection, offsets, members, log_weights, _ = model
    size, out = len(block), scores[state]
    first, width = offsets[state], offsets[state + 1] - offsets[state]
    for t in range(_BLOCK):
        out[t], totals[t] = -np.inf, 0
    # Two Gaussians at once share the frames' loads, and give the processor enough separate sums.
    for k in range(0, width, 2):
        other = min(k + 1, width - 1)
        one, two = projection[members[first + k]], projection[members[first + other]]
        zeros = load(totals, 0)
        one_early = one_late = zeros + (one[2 * size] + log_weights[first + k])
        two_early = two_late = zeros + (two[2 * size] + log_weights[first + other])
        for d in range(size):
            early, late = load(block, d * _BLOCK), load(block, d * _BLOCK + SINGLES)
            linear, square = one[np.uint64(d)], one[np.uint64(size + d)]
            one_early = one_early + early * (early * square + linear)
            one_late = one_late + late * (late * square + linear)
            linear, square = two[np.uint64(d)], two[np.uint64(size + d)]
            two_early = two_early + early * (early * square + linear)
            two_late = two_late + late * (late * square + linear)
        store(joint, k * _BLOCK, one_early)
        store(joint, k * _BLOCK + SINGLES, one_late)
        store(joint, other * _BLOCK, two_early)
        store(joint, other * _BLOCK + SINGLES, two_late)
    for k in range(width):
        for t in range(_BLOCK):
            out[t] = out[t] if out[t] > joint[k, t] else joint[k, t]
    for k in range(width):
        for t in range(_BLOCK):
            totals[t] += exp_of_negative(joint[k, t] - out[t])
    for t in range(_BLOCK):
        out[t] += log_of_positive(totals[t])
