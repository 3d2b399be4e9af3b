"""State log-likelihoods in one kernel, which never stores frames by Gaussians.

A program has a tile of frames and states, and takes the k-th component of all its states in step k.
States come sorted by their width, so that few wait for the others. Products are never TF32.
"""

from typing import Any

import torch
import triton
import triton.language as tl
from torch import Tensor

from adapt.kernels.core.launching_cuda import launch
from adapt.kernels.core.packing import PackedMixtures

TILE = {"FRAMES": 64, "STATES": 32, "STEP": 16}


def scores(model: PackedMixtures, moments: Tensor, states: Tensor) -> Tensor:
    out = moments.new_empty(len(moments), len(states))
    _launch(fill_scores, model, moments, states, out, states, 0, 0)
    return out


def tile_scores(model: PackedMixtures, count: int, tiles: Tensor, owners: Tensor) -> Tensor:
    """Each tile's model is that of its owner, whose components lie further on."""
    states = torch.arange((len(model.offsets) - 1) // count, device=tiles.device)
    out, programs = tiles.new_empty(*tiles.shape[:2], len(states)), tiles.shape[1] // TILE["FRAMES"]
    stride = len(model.members) // count
    _launch(fill_scores, model, tiles.flatten(0, 1), states, out, owners, programs, stride)
    return out


def gradients(
    model: PackedMixtures, moments: Tensor, states: Tensor, scores: Tensor, gradient: Tensor
) -> tuple[Tensor, ...]:
    """Of the moments, the projection and the log weights."""
    sums = tuple(x.new_zeros(x.shape) for x in (moments, model.projection, model.log_weights))
    _launch(add_gradients, model, moments, states, scores, gradient, *sums)
    return sums


def _launch(
    kernel: Any, model: PackedMixtures, moments: Tensor, states: Tensor, *rest: Tensor | int
) -> None:
    firsts = model.offsets[states]
    widths, places = torch.sort(model.offsets[states + 1] - firsts)
    grid = triton.cdiv(len(moments), TILE["FRAMES"]), triton.cdiv(len(states), TILE["STATES"])
    pattern = model.members, firsts[places], widths, places
    inputs = moments, model.projection, model.log_weights, *pattern, *rest
    launch(
        kernel, grid, *inputs, len(moments), len(states), SIZE=moments.shape[1], num_warps=8, **TILE
    )


@triton.jit
def fill_scores(
    moments: tl.tensor,
    projection: tl.tensor,
    log_weights: tl.tensor,
    members: tl.tensor,
    firsts: tl.tensor,
    widths: tl.tensor,
    places: tl.tensor,
    out: tl.tensor,
    owners: tl.tensor,
    programs_an_owner: int,
    components_an_owner: int,
    frame_count: int,
    state_count: int,
    SIZE: tl.constexpr,
    FRAMES: tl.constexpr,
    STATES: tl.constexpr,
    STEP: tl.constexpr,
) -> None:
    times, first, width, cells, inside = _tile(
        firsts, widths, places, frame_count, state_count, FRAMES, STATES
    )
    if programs_an_owner > 0:
        first += tl.load(owners + tl.program_id(0) // programs_an_owner) * components_an_owner
    peak = tl.full((FRAMES, STATES), -1e30, tl.float32)
    total = tl.zeros((FRAMES, STATES), tl.float32)
    k, widest = 0, tl.max(width)
    while k < widest:
        gaussians = tl.load(members + first + k, k < width, 0)
        joint = _densities(moments, projection, times, gaussians, SIZE, STEP)
        joint += tl.load(log_weights + first + k, k < width, float("-inf"))[None, :]
        higher = tl.maximum(peak, joint)
        total = total * tl.exp(peak - higher) + tl.exp(joint - higher)
        peak = higher
        k += 1
    tl.store(out + cells, peak + tl.log(tl.where(inside, total, 1.0)), inside)


@triton.jit
def add_gradients(
    moments: tl.tensor,
    projection: tl.tensor,
    log_weights: tl.tensor,
    members: tl.tensor,
    firsts: tl.tensor,
    widths: tl.tensor,
    places: tl.tensor,
    scores: tl.tensor,
    gradient: tl.tensor,
    of_moments: tl.tensor,
    of_projection: tl.tensor,
    of_log_weights: tl.tensor,
    frame_count: int,
    state_count: int,
    SIZE: tl.constexpr,
    FRAMES: tl.constexpr,
    STATES: tl.constexpr,
    STEP: tl.constexpr,
) -> None:
    times, first, width, cells, inside = _tile(
        firsts, widths, places, frame_count, state_count, FRAMES, STATES
    )
    score, pull = tl.load(scores + cells, inside, 0.0), tl.load(gradient + cells, inside, 0.0)
    k, widest = 0, tl.max(width)
    while k < widest:
        gaussians = tl.load(members + first + k, k < width, 0)
        joint = _densities(moments, projection, times, gaussians, SIZE, STEP)
        joint += tl.load(log_weights + first + k, k < width, float("-inf"))[None, :]
        shares = pull * tl.exp(tl.minimum(joint - score, 0.0))
        tl.atomic_add(of_log_weights + first + k, tl.sum(shares, 0), k < width, sem="relaxed")
        for start in range(0, SIZE, STEP):
            columns = start + tl.arange(0, STEP)[None, :]
            in_frames = times[:, None] * SIZE + columns
            in_pool = gaussians[:, None] * SIZE + columns
            x = tl.load(moments + in_frames, columns < SIZE, 0.0)
            rows = tl.load(projection + in_pool, columns < SIZE, 0.0)
            by_frame = tl.dot(shares, rows, input_precision="ieee")
            by_gaussian = tl.dot(tl.trans(shares), x, input_precision="ieee")
            tl.atomic_add(of_moments + in_frames, by_frame, columns < SIZE, sem="relaxed")
            present = (k < width)[:, None] & (columns < SIZE)
            tl.atomic_add(of_projection + in_pool, by_gaussian, present, sem="relaxed")
        k += 1


@triton.jit
def _tile(
    firsts: tl.tensor,
    widths: tl.tensor,
    places: tl.tensor,
    frame_count: int,
    state_count: int,
    FRAMES: tl.constexpr,
    STATES: tl.constexpr,
) -> tuple[tl.tensor, ...]:
    """Its frames, of which the last repeats; its states' components; its cells in the result."""
    times = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES)
    states = tl.program_id(1) * STATES + tl.arange(0, STATES)
    real = states < state_count
    cells = times[:, None] * state_count + tl.load(places + states, real, 0)[None, :]
    inside = (times < frame_count)[:, None] & real[None, :]
    first, width = tl.load(firsts + states, real, 0), tl.load(widths + states, real, 0)
    return tl.minimum(times, frame_count - 1), first, width, cells, inside


@triton.jit
def _densities(
    moments: tl.tensor,
    projection: tl.tensor,
    times: tl.tensor,
    gaussians: tl.tensor,
    SIZE: tl.constexpr,
    STEP: tl.constexpr,
) -> tl.tensor:
    total = tl.zeros((times.shape[0], gaussians.shape[0]), tl.float32)
    for start in range(0, SIZE, STEP):
        columns = start + tl.arange(0, STEP)[None, :]
        x = tl.load(moments + times[:, None] * SIZE + columns, columns < SIZE, 0.0)
        rows = tl.load(projection + gaussians[:, None] * SIZE + columns, columns < SIZE, 0.0)
        total = tl.dot(x, tl.trans(rows), total, input_precision="ieee")
    return total
