"""The best path of a lattice when one language model takes the place of another."""

from typing import NamedTuple

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled, compiled_leaf

_WAY = np.dtype(
    [("cost", "f8"), ("old", "i4"), ("new", "i4"), ("parent", "i4"), ("arc", "i4"), ("next", "i4")],
    align=True,
)
_NONE = -1


class Ngrams(NamedTuple):
    """See `adapt.search.ngram.NgramModel`."""

    keys: np.ndarray
    costs: np.ndarray
    backoff_costs: np.ndarray
    shorter: np.ndarray
    size: int  # of the vocabulary


@compiled
def best_arcs(
    sources: np.ndarray,
    targets: np.ndarray,
    costs: np.ndarray,
    word_offsets: np.ndarray,
    words: np.ndarray,
    old: Ngrams,
    new: Ngrams,
    start: int,
    end: int,
) -> np.ndarray:
    """The arcs of the path that is cheapest with the costs of `new` less those of `old`.

    Both models number their words alike, and begin with the history `start`. A node keeps a list
    of the best way for each pair of histories, so the search is exact.
    """
    ways, used = np.empty(4 * len(sources) + 1, _WAY), 1
    firsts = np.full(targets.max() + 1, _NONE, np.int64)
    firsts[0], way = 0, ways[0]
    way.cost, way.old, way.new, way.parent, way.next = 0.0, start, start, _NONE, _NONE
    for arc in range(len(sources)):
        parent = firsts[sources[arc]]
        while parent != _NONE:
            cost = ways[parent].cost + costs[arc]
            old_history, new_history = np.int64(ways[parent].old), np.int64(ways[parent].new)
            for word in words[word_offsets[arc] : word_offsets[arc + 1]]:
                old_cost, old_history = _advance(old, old_history, word)
                new_cost, new_history = _advance(new, new_history, word)
                cost += new_cost - old_cost
            place = firsts[targets[arc]]
            while place != _NONE and (
                ways[place].old != old_history or ways[place].new != new_history
            ):
                place = ways[place].next
            is_new = place == _NONE
            if is_new:
                if used == len(ways):
                    ways = np.concatenate((ways, ways))
                place, used = used, used + 1
                ways[place].next, firsts[targets[arc]] = firsts[targets[arc]], place
            if is_new or cost < ways[place].cost:
                way = ways[place]
                way.cost, way.old, way.new = cost, old_history, new_history
                way.parent, way.arc = parent, arc
            parent = ways[parent].next

    best, least, place = firsts[-1], np.inf, firsts[-1]
    while place != _NONE:
        way = ways[place]
        cost = way.cost + _advance(new, np.int64(way.new), end)[0]
        cost -= _advance(old, np.int64(way.old), end)[0]
        if cost < least:
            best, least = place, cost
        place = way.next
    path = [0][:0]  # Numba learns the type from the item.
    while best > 0:
        path.append(ways[best].arc)
        best = ways[best].parent
    return np.array(path[::-1])


@compiled_leaf
def _advance(model: Ngrams, history: int, word: int) -> tuple[float, int]:
    cost = 0.0
    while True:
        key, low, high = history * model.size + word, 0, len(model.keys) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if model.keys[middle] < key else (low, middle)
        if model.keys[low] == key:
            return cost + model.costs[low], low
        cost, history = cost + model.backoff_costs[history], model.shorter[history]
