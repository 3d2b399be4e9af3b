"""State log-likelihoods, in tiles of Gaussians by frames that stay in the cache."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf
from adapt.kernels.core.dispatch import as_array
from adapt.kernels.core.packing import PackedMixtures, moments
from adapt.kernels.core.threads import parallel_map
from adapt.kernels.core.vector_math_cpu import exp_of_negative, log_of_positive

_TILE_GAUSSIANS = 320
_TILE_FRAMES = 256


def state_scores(model: PackedMixtures, frames: Tensor, states: Tensor) -> Tensor:
    projection, offsets, members, log_weights = (as_array(tensor) for tensor in model[:4])
    wanted = as_array(states.long())
    out = np.empty((len(frames), len(wanted)), np.float32)
    # Frames run along the fast axis of a tile, so that the log-sum-exp vectorises over them.
    chunks = [chunk.T for chunk in moments(frames.detach()).split(_TILE_FRAMES)]

    def score(span: tuple[int, int]) -> None:
        first, stop = span
        tile_states = wanted[first:stop]
        rows, places = _select(projection, offsets, members, tile_states)
        tile_projection = torch.from_numpy(rows)
        tile, scratch = torch.empty(0), np.empty((stop - first + 1, _TILE_FRAMES), np.float32)
        for index, chunk in enumerate(chunks):
            torch.mm(tile_projection, chunk, out=tile.resize_(len(rows), chunk.shape[1]))
            _log_sum_exp(tile.numpy(), offsets, places, log_weights, tile_states, scratch)
            _store(scratch[:-1], out[index * _TILE_FRAMES : (index + 1) * _TILE_FRAMES], first)

    edges = _tile_edges(offsets, members, wanted, len(projection))
    parallel_map(score, pairwise(edges.tolist()))
    return torch.from_numpy(out)


@compiled
def _tile_edges(
    offsets: np.ndarray, members: np.ndarray, states: np.ndarray, gaussian_count: int
) -> np.ndarray:
    """Cut `states` into runs that use about _TILE_GAUSSIANS distinct Gaussians."""
    edges = np.zeros(len(states) + 1, np.int64)
    last_tile = np.zeros(gaussian_count, np.int32)
    tile, size = 1, 0
    for n in range(len(states)):
        if size >= _TILE_GAUSSIANS:
            tile, size = tile + 1, 0
        for component in range(offsets[states[n]], offsets[states[n] + 1]):
            size += last_tile[members[component]] != tile
            last_tile[members[component]] = tile
        edges[tile] = n + 1
    return edges[: tile + 1]


@compiled
def _select(
    projection: np.ndarray, offsets: np.ndarray, members: np.ndarray, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The projection rows that `states` use, and the place among them of each component in turn."""
    component_count = 0
    for state in states:
        component_count += offsets[state + 1] - offsets[state]
    place_of = np.zeros(len(projection), np.int32)  # Counted from 1; 0 is "not yet taken".
    places = np.empty(component_count, np.int32)
    rows = np.empty((component_count, projection.shape[1]), np.float32)
    taken = seen = 0
    for state in states:
        for component in range(offsets[state], offsets[state + 1]):
            gaussian = members[component]
            if place_of[gaussian] == 0:
                source, target = projection[gaussian], rows[taken]
                for m in range(len(source)):
                    target[m] = source[m]
                taken += 1
                place_of[gaussian] = taken
            places[seen] = place_of[gaussian] - 1
            seen += 1
    return rows[:taken], places


@compiled_leaf
def _log_sum_exp(
    tile: np.ndarray,
    offsets: np.ndarray,
    places: np.ndarray,
    log_weights: np.ndarray,
    states: np.ndarray,
    out: np.ndarray,
) -> None:
    """Row n of `out` gets the scores of `states[n]`. One more row is working space."""
    length, total = tile.shape[1], out[len(states)]
    seen = 0
    for n in range(len(states)):
        peak, first = out[n], offsets[states[n]]
        width = offsets[states[n] + 1] - first
        for t in range(length):
            peak[t], total[t] = -np.inf, 0
        for k in range(width):
            row, log_weight = tile[places[seen + k]], log_weights[first + k]
            for t in range(length):
                score = row[t] + log_weight
                peak[t] = peak[t] if peak[t] > score else score
        for k in range(width):
            row, log_weight = tile[places[seen + k]], log_weights[first + k]
            for t in range(length):
                total[t] += exp_of_negative(row[t] + log_weight - peak[t])
        for t in range(length):
            peak[t] += log_of_positive(total[t])
        seen += width


@compiled_leaf
def _store(scores: np.ndarray, out: np.ndarray, first_column: int) -> None:
    """Transposed, a run of each row of `out` at a time."""
    for t in range(len(out)):
        row = out[t, first_column:]
        for n in range(len(scores)):
            row[n] = scores[n, t]
