"""Beam search that keeps the arcs which lose a recombination, and the lattice that they make.

A *token* is the best way into a graph state at a frame. A *side* is a losing way into a token, kept
only if it spells other words than the winner, so mere changes of alignment take no room. The
lattice is the best path and then its sides, theirs and so on, in order of cost.
"""

import heapq
from typing import Any

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_inline, compiled_leaf
from adapt.kernels.search.beam_search_cpu import BEAM_RECOVERY, BINS, INFINITY, beam_for
from adapt.kernels.search.trellis_cpu import NONE

# `history` is a hash of the words so far. `side` starts a token's list of sides, and continues it.
WAY = np.dtype(
    [
        ("cost", "f4"),
        ("parent", "i4"),
        ("arc", "i4"),
        ("history", "u4"),
        ("side", "i4"),
        ("state", "i4"),
    ]
)
_TOKENS, _SIDES = 0, 1


@compiled
def search(
    offsets: np.ndarray,
    arcs: np.ndarray,
    final_costs: np.ndarray,
    ranks: np.ndarray,
    start: int,
    scores: np.ndarray,
    scale: np.float32,
    beams: tuple[np.float32, np.float32],
    max_active: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Tokens, sides, and the first token of each frame. The last token ends all paths.

    `ranks` orders the states that have free arcs so that those only lead upwards; others have -1.
    """
    slots, histogram = np.full(len(final_costs), NONE, np.int32), np.empty(BINS + 1, np.int32)
    tokens, sides = np.empty(1 << 18, WAY), np.empty(1 << 16, WAY)
    used, firsts = np.zeros(2, np.int64), np.zeros(len(scores) + 2, np.int64)
    highest, limit = ranks.max(), INFINITY
    _offer(tokens, sides, slots, used, 0, start, np.float32(0), NONE, NONE, np.uint32(1), beams[1])
    for time in range(len(scores) + 1):
        tokens = _with_room(tokens, used[_TOKENS], len(final_costs) + 1)
        sides = _with_room(sides, used[_SIDES], len(arcs) + len(final_costs))
        if time:
            firsts[time] = used[_TOKENS]
            pruning = scores[time - 1], scale, beams, max_active, histogram
            limit = _consume(offsets, arcs, tokens, sides, slots, used, firsts[time - 1], *pruning)
        for rank in range(highest + 1):
            _follow(
                offsets,
                arcs,
                ranks,
                rank,
                tokens,
                sides,
                slots,
                used,
                firsts[time],
                limit,
                beams[1],
            )

    first, stop = firsts[-2], used[_TOKENS]
    firsts[-1], slots[0], complete = stop, NONE, False
    for token in range(first, stop):
        complete |= final_costs[tokens[token].state] < np.inf
    for token in range(first, stop):
        way = tokens[token]
        cost = way.cost + (final_costs[way.state] if complete else np.float32(0))
        if cost < np.inf:
            _offer(tokens, sides, slots, used, stop, 0, cost, token, NONE, way.history, beams[1])
    return tokens[: used[_TOKENS]], sides[: used[_SIDES]], firsts


@compiled
def best_links(tokens: np.ndarray, sides: np.ndarray, beam: float, most: int) -> np.ndarray:
    """About `most` rows of (source token, target token, graph arc), on paths within `beam`."""
    links: list[Any] = [(0, 0, 0)][:0]  # Numba learns the type from the item.
    reached, tried = np.zeros(len(tokens), np.bool_), {np.uint64(0)}
    waiting: list[Any] = [(0.0, NONE, len(tokens) - 1)]
    while waiting and len(links) < most:
        excess, side, token = heapq.heappop(waiting)
        if side != NONE:
            # The same two histories meet again at every frame. Only the best meeting counts.
            meeting = np.uint64(sides[side].history) << np.uint64(32) | np.uint64(
                tokens[token].history
            )
            if meeting in tried:
                continue
            tried.add(meeting)
            links.append((np.int64(sides[side].parent), token, np.int64(sides[side].arc)))
            token = np.int64(sides[side].parent)
        while token != NONE and not reached[token]:
            reached[token], way, side = True, tokens[token], np.int64(tokens[token].side)
            while side != NONE:
                total = excess + sides[side].cost - way.cost
                if total <= beam and sides[side].history != way.history:
                    heapq.heappush(waiting, (total, side, token))
                side = np.int64(sides[side].side)
            if way.parent != NONE:
                links.append((np.int64(way.parent), token, np.int64(way.arc)))
            token = np.int64(way.parent)
    return np.array(links).reshape(-1, 3)


@compiled
def _with_room(ways: np.ndarray, used: int, room: int) -> np.ndarray:
    if used + room <= len(ways):
        return ways
    roomier = np.empty(2 * (used + room), WAY)
    roomier[:used] = ways[:used]
    return roomier


@compiled_leaf
def _consume(
    offsets: np.ndarray,
    arcs: np.ndarray,
    tokens: np.ndarray,
    sides: np.ndarray,
    slots: np.ndarray,
    used: np.ndarray,
    oldest: int,
    scores: np.ndarray,
    scale: np.float32,
    beams: tuple[np.float32, np.float32],
    max_active: int,
    histogram: np.ndarray,
) -> np.float32:
    """Advance the tokens from `oldest` on by one frame. Returns the new limit of cost."""
    first, floor, best, limit = used[_TOKENS], INFINITY, oldest, INFINITY
    if first == oldest:
        return limit
    for token in range(oldest, first):
        if tokens[token].cost < floor:
            floor, best = tokens[token].cost, token
    width = beam_for(tokens[oldest:first], floor, beams[0], max_active, histogram)
    next_width = min(beams[0], width + BEAM_RECOVERY)
    for arc in range(offsets[2 * tokens[best].state], offsets[2 * tokens[best].state + 1]):
        limit = min(limit, arcs[arc].cost - scale * scores[arcs[arc].label] + next_width)
    for token in range(oldest, first):
        state, cost = np.uint32(tokens[token].state), tokens[token].cost - floor
        if cost > width:
            continue
        for arc in range(offsets[2 * state], offsets[2 * state + 1]):
            taken = arcs[np.uint32(arc)]
            total = cost + taken.cost - scale * scores[np.uint32(taken.label)]
            if total < limit:
                limit = min(limit, total + next_width)
                history = _extended(tokens[token].history, taken.word)
                _offer(
                    tokens,
                    sides,
                    slots,
                    used,
                    first,
                    taken.target,
                    total,
                    token,
                    arc,
                    history,
                    beams[1],
                )
    return limit


@compiled_leaf
def _follow(
    offsets: np.ndarray,
    arcs: np.ndarray,
    ranks: np.ndarray,
    rank: int,
    tokens: np.ndarray,
    sides: np.ndarray,
    slots: np.ndarray,
    used: np.ndarray,
    first: int,
    limit: np.float32,
    beam: np.float32,
) -> None:
    """Follow the free arcs of this frame's tokens of one `rank`."""
    for token in range(first, used[_TOKENS]):
        state = np.uint32(tokens[token].state)
        if ranks[state] == rank:
            for arc in range(offsets[2 * state + 1], offsets[2 * state + 2]):
                total = tokens[token].cost + arcs[arc].cost
                if total < limit:
                    history = _extended(tokens[token].history, arcs[arc].word)
                    target = arcs[arc].target
                    _offer(
                        tokens, sides, slots, used, first, target, total, token, arc, history, beam
                    )


@compiled_inline
def _extended(history: np.uint32, word: int) -> np.uint32:
    return history if word < 0 else np.uint32((history ^ history >> 15) * 2654435761 + word + 1)


@compiled_inline
def _offer(
    tokens: np.ndarray,
    sides: np.ndarray,
    slots: np.ndarray,
    used: np.ndarray,
    first: int,
    state: int,
    cost: np.float32,
    parent: int,
    arc: int,
    history: np.uint32,
    beam: np.float32,
) -> None:
    """A way into `state`, in the frame whose tokens start at `first`."""
    if slots[np.uint32(state)] < first:
        slots[np.uint32(state)] = used[_TOKENS]
        way = tokens[np.uint32(used[_TOKENS])]
        way.cost, way.history, way.state, way.side = INFINITY, history, state, NONE
        used[_TOKENS] += 1
    way = tokens[np.uint32(slots[np.uint32(state)])]
    if history != way.history and abs(cost - way.cost) < beam:
        side = sides[np.uint32(used[_SIDES])]
        if cost < way.cost:
            side.cost = way.cost
            side.parent = way.parent
            side.arc = way.arc
            side.history = way.history
        else:
            side.cost, side.parent, side.arc, side.history = cost, parent, arc, history
        side.side, way.side = way.side, used[_SIDES]
        used[_SIDES] += 1
    if cost < way.cost:
        way.cost, way.parent, way.arc, way.history = cost, parent, arc, history
