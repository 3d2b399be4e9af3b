"""Viterbi search with one program for each utterance, so that a batch is one launch."""

import torch
import triton
import triton.language as tl
from torch import Tensor

from adapt.kernels.core.launching_cuda import launch
from adapt.kernels.search.viterbi import Trellises

BLOCK = 128


def best_paths(trellises: Trellises, scores: Tensor) -> tuple[Tensor, Tensor]:
    (states, fan_in), count = trellises.sources.shape, len(trellises.frame_offsets) - 1
    path, lowest = trellises.labels.new_zeros(len(scores)), scores.new_empty(count)
    launch(
        search,
        (count,),
        scores,
        *(trellises.frame_offsets, trellises.state_offsets, trellises.labels),
        *(trellises.sources, trellises.costs, trellises.final_costs),
        trellises.start_costs().repeat(2),
        scores.new_empty(trellises.longest, states, dtype=torch.int16),
        *(path, lowest, scores.shape[1], states),
        FAN_IN=fan_in,
        BLOCK=BLOCK,
    )
    return path, lowest < torch.inf


@triton.jit
def search(
    scores: tl.tensor,
    frame_offsets: tl.tensor,
    state_offsets: tl.tensor,
    labels: tl.tensor,
    sources: tl.tensor,
    costs: tl.tensor,
    final_costs: tl.tensor,
    totals: tl.tensor,
    choices: tl.tensor,
    path: tl.tensor,
    lowest: tl.tensor,
    label_count: int,
    state_count: int,
    FAN_IN: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """`totals` holds the states' costs at even and at odd times."""
    utterance = tl.program_id(0)
    start = tl.load(frame_offsets + utterance)
    length = tl.load(frame_offsets + utterance + 1) - start
    first, stop = tl.load(state_offsets + utterance), tl.load(state_offsets + utterance + 1)

    # Each frame's costs are kept relative to the best before it, so float32 serves any length.
    time, floor = length * 0, 0.0
    while time < length:
        old, new = totals + time % 2 * state_count, totals + (time + 1) % 2 * state_count
        block, least = first, 1e30
        while block < stop:
            states = block + tl.arange(0, BLOCK)
            real = states < stop
            arcs = tl.minimum(states, stop - 1)[:, None] * FAN_IN + tl.arange(0, FAN_IN)[None, :]
            ways = tl.load(old + tl.load(sources + arcs), volatile=True) + tl.load(costs + arcs)
            label = tl.load(labels + states, real, 0)
            best = tl.min(ways, 1) - floor - tl.load(scores + (start + time) * label_count + label)
            tl.store(new + states, best, real)
            tl.store(choices + time * state_count + states, tl.argmin(ways, 1).to(tl.int16), real)
            least = tl.minimum(least, tl.min(tl.where(real, best, 1e30)))
            block += BLOCK
        floor = least
        time += 1
        tl.debug_barrier()

    block, state, cheapest = first, first, float("inf")
    while block < stop:
        states = block + tl.arange(0, BLOCK)
        ends = tl.load(
            totals + length % 2 * state_count + states, states < stop, 0.0, volatile=True
        )
        ends += tl.load(final_costs + states, states < stop, float("inf"))
        state = tl.where(tl.min(ends) < cheapest, block + tl.argmin(ends, 0), state)
        cheapest = tl.minimum(cheapest, tl.min(ends))
        block += BLOCK
    tl.store(lowest + utterance, cheapest)
    while time > 0:
        time -= 1
        tl.store(path + start + time, state)
        choice = tl.load(choices + time * state_count + state, volatile=True)
        state = tl.load(sources + state * FAN_IN + choice)
