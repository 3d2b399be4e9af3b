"""The grammar, lexicon and HMM transducers, in OpenFst's terms: label 0 is epsilon.

Mohri, Pereira and Riley, "Speech recognition with weighted finite-state transducers", 2008.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from math import inf
from typing import Any

import kaldifst
import numpy as np

from adapt.hmm.phones import SILENCE
from adapt.hmm.structure import Hmm
from adapt.hmm.topology import ListedTopology
from adapt.search.graph import TRANSITION_SCALE, Graph, make_arcs
from adapt.search.lexicon import NO_PAUSE_COST, PAUSE_COST
from adapt.search.ngram import BEGIN, END, Ngram, NgramModel

Fst = Any  # kaldifst ships no types.
Arc = tuple[int, int, int, int, float]  # source, target, input label, output label, cost
Spelling = tuple[int, tuple[int, ...], float]  # word label, phone ids, cost


def make_fst(arcs: Iterable[Arc], finals: Mapping[int, float], start: int = 0) -> Fst:
    lines = [f"{source} {target} {a} {b} {cost}" for source, target, a, b, cost in arcs]
    lines += [f"{state} {cost}" for state, cost in finals.items()]
    fst = kaldifst.compile("\n".join(lines), keep_state_numbering=True)
    fst.start = start
    return fst


def to_graph(fst: Fst, labels: np.ndarray) -> Graph:
    """Input label i becomes `labels[i]`, and output label w becomes word w - 1."""
    arcs, final_costs = [], np.full(fst.num_states, inf)
    for line in fst.to_str().splitlines():
        fields = line.split()
        if len(fields) >= 4:
            arcs.append((*map(int, fields[:4]), float(fields[4]) if fields[4:] else 0.0))
        elif fields:
            final_costs[int(fields[0])] = float(fields[1]) if fields[1:] else 0.0
    table = np.array(arcs).reshape(-1, 5)
    sources, targets, inputs, outputs = table[:, :4].astype(int).T
    typed = make_arcs(targets, labels[inputs], table[:, 4], outputs - 1)
    return Graph.from_arcs(sources, typed, final_costs, fst.start)


def grammar_fst(model: NgramModel, word_labels: Mapping[str, int], backoff_label: int) -> Fst:
    """G: a state for each history, and back-off arcs that read `backoff_label`."""
    usable = {
        ngram: cost
        for ngram, cost in model.costs.items()
        if cost < inf
        and (ngram[-1] in word_labels or ngram[-1] == END)
        and all(w in word_labels or (w, n) == (BEGIN, 0) for n, w in enumerate(ngram[:-1]))
    }
    histories = dict.fromkeys([(), *(ngram[:-1] for ngram in usable)])
    states = {history: state for state, history in enumerate(histories)}

    def settle(history: Ngram) -> tuple[int, float]:
        """Back off, at once, from histories that no n-gram continues."""
        cost = 0.0
        while history not in states:
            cost, history = cost + model.backoff_costs.get(history, 0.0), history[1:]
        return states[history], cost

    arcs, finals = [], {}
    for ngram, cost in usable.items():
        if ngram[-1] == END:
            finals[states[ngram[:-1]]] = cost
        else:
            (target, extra), label = settle(ngram), word_labels[ngram[-1]]
            arcs.append((states[ngram[:-1]], target, label, label, cost + extra))
    for history, state in states.items():
        if history:
            target, extra = settle(history[1:])
            cost = model.backoff_costs.get(history, 0.0) + extra
            arcs.append((state, target, backoff_label, 0, cost))
    return make_fst((arc for arc in arcs if arc[-1] < inf), finals, settle((BEGIN,))[0])


def lexicon_fst(
    spellings: Sequence[Spelling], id_count: int, backoff_label: int
) -> tuple[Fst, list[int]]:
    """L, and its marks: input labels, above those of the phones, that keep it determinisable.

    Phone id p has label p + 1. As ids show where words end, only homophones need marks. The first
    mark carries the grammar's back-off label.
    """
    start, between_words, pause = range(3)
    backoff_mark = id_count + 1
    arcs: list[Arc] = [
        (start, between_words, 0, 0, NO_PAUSE_COST),
        (start, pause, 0, 0, PAUSE_COST),
        (pause, between_words, SILENCE + 1, 0, 0.0),
        (between_words, between_words, backoff_mark, backoff_label, 0.0),
    ]
    sharing = Counter(phones for _, phones, _ in spellings)
    marked: Counter[tuple[int, ...]] = Counter()
    new_states = count(pause + 1)
    for word, phones, cost in spellings:
        labels = [phone + 1 for phone in phones]
        if sharing[phones] > 1:
            marked[phones] += 1
            labels.append(backoff_mark + marked[phones])
        source = between_words
        for label in labels[:-1]:
            arcs.append((source, source := next(new_states), label, word, cost))
            word, cost = 0, 0.0
        arcs.append((source, between_words, labels[-1], word, cost + NO_PAUSE_COST))
        arcs.append((source, pause, labels[-1], word, cost + PAUSE_COST))
    marks = list(range(backoff_mark, backoff_mark + max(sharing.values()) + 1))
    return make_fst(arcs, {between_words: 0.0}), marks


def hmm_fst(hmm: Hmm, windows: Sequence[Sequence[int]]) -> tuple[Fst, np.ndarray]:
    """H without self-loops, and the tied state of each of its input labels (-1 for none).

    Output label w stands for `windows[w]`: three phone labels, or fewer for a mark. An input label
    names the phone as well as the tied state, since tied states alone do not show word ends.
    """
    triphones = {
        output: [label - 1 if label else hmm.edge for label in window]
        for output, window in enumerate(windows)
        if len(window) == 3
    }
    contexts = [(*t, p) for t in triphones.values() for p in range(hmm.topology.length(t[1]))]
    tied = iter(hmm.tree.states(np.array(contexts)).tolist())
    inputs: dict[tuple[int, ...], int] = {(-1, 0): 0}  # by tied state and phone, or by -1 and mark
    is_listed = isinstance(hmm.topology, ListedTopology)
    arcs: list[Arc] = []
    new_nodes = count(1)
    for output in range(1, len(windows)):
        if output not in triphones:
            arcs.append((0, 0, inputs.setdefault((-1, output), len(inputs)), output, 0.0))
            continue
        phone = triphones[output][1]
        moves, exits = hmm.topology.moves(phone), dict(hmm.topology.exits(phone))
        nodes = {source: next(new_nodes) for source in sorted({move[0] for move in moves})}
        ways_in = []  # for each position: the node to go on from, the label, and the cost
        for position in range(hmm.topology.length(phone)):
            state, onward = next(tied), [(nodes[position], 0.0)] if position in nodes else []
            ways = []
            for node, cost in onward + ([(0, exits[position])] if position in exits else []):
                # Where a phone may end early, the label must also show whether it does.
                key = (state, phone, position, bool(node)) if is_listed else (state, phone)
                ways.append((node, inputs.setdefault(key, len(inputs)), cost))
            ways_in.append(ways)
        arcs += [(0, node, label, output, TRANSITION_SCALE * x) for node, label, x in ways_in[0]]
        arcs += [
            (nodes[a], node, label, 0, TRANSITION_SCALE * (cost + entry_cost))
            for a, b, cost in moves
            for node, label, entry_cost in ways_in[b]
        ]
    return make_fst(arcs, {0: 0.0}), np.array([key[0] for key in inputs])
