"""Beam search that keeps the arcs which lose a recombination, and the lattice that they make.

A *token* is the best way into a graph state at a frame. A *side* is a losing way into a token, kept
only if it spells other words than the winner, so mere changes of alignment take no room. The
lattice is the best path and then its sides, theirs and so on, in order of cost.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_inline, compiled_leaf, prefetch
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
_SWEPT_FRAMES = 100  # Dead ends are dropped after so many frames.
_LOOKAHEAD = 16


class _Scratch(NamedTuple):
    slots: np.ndarray  # by graph state: its token in this frame, or NONE
    spans: np.ndarray  # rows of a token, the first of its arcs to follow, and the end of those
    offers: np.ndarray  # the ways of one frame that are inside the beam
    histogram: np.ndarray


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
    room = len(final_costs) + 1
    slots, spans = np.full(room, NONE, np.int32), np.empty((room, 3), np.uint32)
    scratch = _Scratch(slots, spans, np.empty(len(arcs) + 1, WAY), np.empty(BINS + 1, np.int32))
    tokens, sides = np.empty(2 * room, WAY), np.empty(2 * (room + len(arcs)), WAY)
    used, firsts = np.zeros(2, np.int64), np.zeros(len(scores) + 2, np.int64)
    limit, swept_sides = INFINITY, 0
    _offer(tokens, sides, slots, used, 0, start, np.float32(0), NONE, NONE, np.uint32(1), beams[1])
    for time in range(len(scores) + 1):
        tokens = _with_room(tokens, used[_TOKENS], room)
        sides, first_side = _with_room(sides, used[_SIDES], len(arcs) + room), used[_SIDES]
        if time:
            firsts[time] = used[_TOKENS]
            pruning = scores[time - 1], scale, beams, max_active
            limit = _consume(
                offsets, arcs, tokens, sides, scratch, used, firsts[time - 1], *pruning
            )
        _follow(offsets, arcs, ranks, tokens, sides, scratch, used, firsts[time], limit, beams[1])
        if time and time % _SWEPT_FRAMES == 0:
            last_sides = used[_SIDES] - first_side
            _sweep(tokens, sides, used, firsts[time - _SWEPT_FRAMES : time + 1], swept_sides)
            swept_sides = used[_SIDES] - last_sides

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


@compiled
def _sweep(
    tokens: np.ndarray, sides: np.ndarray, used: np.ndarray, firsts: np.ndarray, first_side: int
) -> None:
    """Of the frames that start at `firsts`, keep only what leads to the last, in its order."""
    first = firsts[0]
    places = np.zeros(used[_TOKENS] - first + 1, np.int32)
    side_places = np.zeros(used[_SIDES] - first_side + 1, np.int32)
    waiting: list[Any] = list(range(firsts[-1], used[_TOKENS]))
    while waiting:
        token = waiting.pop()
        while token >= first and not places[token - first + 1]:
            places[token - first + 1], side = 1, tokens[token].side
            while side != NONE:
                side_places[side - first_side + 1] = 1
                waiting.append(np.int64(sides[side].parent))
                side = sides[side].side
            token = np.int64(tokens[token].parent)
    places[0], side_places[0] = first, first_side
    for marks in (places, side_places):
        for index in range(1, len(marks)):
            marks[index] += marks[index - 1]
    for ways, new in ((tokens, places), (sides, side_places)):
        for index in range(len(new) - 1):
            if new[index] < new[index + 1]:
                ways[new[index]] = ways[new[0] + index]
                way = ways[new[index]]
                if way.parent >= first:
                    way.parent = places[way.parent - first]
                if way.side != NONE:
                    way.side = side_places[way.side - first_side]
    for frame in range(len(firsts)):
        firsts[frame] = places[firsts[frame] - first]
    used[_TOKENS], used[_SIDES] = places[-1], side_places[-1]


@compiled_leaf
def _consume(
    offsets: np.ndarray,
    arcs: np.ndarray,
    tokens: np.ndarray,
    sides: np.ndarray,
    scratch: _Scratch,
    used: np.ndarray,
    oldest: int,
    scores: np.ndarray,
    scale: np.float32,
    beams: tuple[np.float32, np.float32],
    max_active: int,
) -> np.float32:
    """Advance the tokens from `oldest` on by one frame. Returns the new limit of cost.

    A large graph is not in the cache, so each loop starts to load what the next one reads.
    """
    slots, spans, offers = scratch.slots, scratch.spans, scratch.offers
    first, floor, best, limit = used[_TOKENS], INFINITY, oldest, INFINITY
    if first == oldest:
        return limit
    for token in range(oldest, first):
        way = tokens[np.uint32(token)]
        slots[np.uint32(way.state)] = NONE
        if way.cost < floor:
            floor, best = way.cost, token
    width = beam_for(tokens[oldest:first], floor, beams[0], max_active, scratch.histogram)
    next_width = min(beams[0], width + BEAM_RECOVERY)
    for arc in range(offsets[2 * tokens[best].state], offsets[2 * tokens[best].state + 1]):
        limit = min(limit, arcs[arc].cost - scale * scores[arcs[arc].label] + next_width)

    survivors = offered = 0
    for token in range(oldest, first):
        way, span = tokens[np.uint32(token)], spans[np.uint32(survivors)]
        place = np.uint32(2 * way.state)
        span[0], span[1], span[2] = token, offsets[place], offsets[place + np.uint32(1)]
        prefetch(arcs, span[1])
        survivors += way.cost - floor <= width
    for index in range(survivors):
        parent = spans[index, 0]
        cost = tokens[parent].cost - floor
        for arc in range(spans[index, 1], spans[index, 2]):
            total = cost + arcs[arc].cost - scale * scores[np.uint32(arcs[arc].label)]
            way = offers[np.uint32(offered)]
            way.state, way.cost, way.parent, way.arc = arcs[arc].target, total, parent, arc
            offered += total < limit
            if total + next_width < limit:
                limit = total + next_width
    for index in range(offered):
        prefetch(slots, offers[min(index + _LOOKAHEAD, offered - 1)].state)
        way = offers[index]
        prefetch(offsets, 2 * way.state)
        history = _extended(tokens[np.uint32(way.parent)].history, arcs[np.uint32(way.arc)].word)
        state, cost, beam = way.state, way.cost, beams[1]
        _offer(tokens, sides, slots, used, first, state, cost, way.parent, way.arc, history, beam)
    return limit


@compiled_leaf
def _follow(
    offsets: np.ndarray,
    arcs: np.ndarray,
    ranks: np.ndarray,
    tokens: np.ndarray,
    sides: np.ndarray,
    scratch: _Scratch,
    used: np.ndarray,
    first: int,
    limit: np.float32,
    beam: np.float32,
) -> None:
    """Follow the free arcs of this frame's tokens, one rank after another."""
    slots, spans = scratch.slots, scratch.spans
    seen, waiting, rank = first, 0, 0
    while waiting > 0 or seen < used[_TOKENS]:
        for token in range(seen, used[_TOKENS]):
            place, span = 2 * tokens[np.uint32(token)].state + 1, spans[np.uint32(waiting)]
            span[0] = token
            span[1], span[2] = offsets[np.uint32(place)], offsets[np.uint32(place + 1)]
            waiting += span[1] < span[2]
        seen, later = used[_TOKENS], 0
        for index in range(waiting):
            parent, start, stop = spans[index, 0], spans[index, 1], spans[index, 2]
            if ranks[tokens[parent].state] > rank:
                spans[later, 0], spans[later, 1], spans[later, 2] = parent, start, stop
                later += 1
                continue
            for arc in range(start, stop):
                state, cost = arcs[arc].target, tokens[parent].cost + arcs[arc].cost
                if cost < limit:
                    words = _extended(tokens[parent].history, arcs[arc].word)
                    _offer(tokens, sides, slots, used, first, state, cost, parent, arc, words, beam)
        waiting, rank = later, rank + 1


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
