"""The grammar, lexicon and HMM transducers, in OpenFst's terms: label 0 is epsilon.

Mohri, Pereira and Riley, "Speech recognition with weighted finite-state transducers", 2008.
"""

import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import count
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import kaldifst
import numpy as np

from adapt.errors import AdaptError
from adapt.hmm.phones import SILENCE
from adapt.hmm.structure import Hmm
from adapt.hmm.topology import ListedTopology
from adapt.search.graph import TRANSITION_SCALE, Graph, make_arcs
from adapt.search.lexicon import NO_PAUSE_COST, PAUSE_COST
from adapt.search.ngram import END, ROOT, NgramModel

Fst = Any  # kaldifst ships no types.
Arc = tuple[int, int, int, int, float]  # source, target, input label, output label, cost
Spelling = tuple[int, tuple[int, ...], float]  # word label, phone ids, cost
# A file has its kind, version, flags and properties; then its start and numbers of states and arcs.
_HEADER = struct.Struct("=ii6si8siiQqqq")
_VECTOR_FST = 2125659606, 6, b"vector", 8, b"standard", 2, 0, 3
# In units of four bytes. A state has its final cost and its number of arcs, which follow it.
_STATE_SIZE, _ARC_SIZE = 3, 4


def make_fst(arcs: Sequence[Arc] | np.ndarray, finals: Mapping[int, float], start: int = 0) -> Fst:
    """kaldifst takes no arrays, so they reach it as a file in OpenFst's binary format."""
    table = np.asarray(arcs, float).reshape(-1, 5)
    table = table[table[:, 0].argsort(stable=True)]
    sources = table[:, 0].astype(int)
    counts = np.bincount(
        sources, minlength=max(start, int(table[:, 1].max(initial=0)), *finals) + 1
    )
    heads = _STATE_SIZE * np.arange(len(counts)) + _ARC_SIZE * (counts.cumsum() - counts)
    body = np.zeros(_STATE_SIZE * len(counts) + _ARC_SIZE * len(table), np.int32)
    body.view(np.float32)[heads], body[heads + 1] = inf, counts
    body.view(np.float32)[heads[list(finals)]] = list(finals.values())
    places = _STATE_SIZE * (sources + 1) + _ARC_SIZE * np.arange(len(table))
    body[places], body[places + 1], body[places + 3] = table[:, 2], table[:, 3], table[:, 1]
    body.view(np.float32)[places + 2] = table[:, 4]
    header = _HEADER.pack(*_VECTOR_FST, start, len(counts), len(table))
    with TemporaryDirectory() as folder:
        (path := Path(folder, "fst")).write_bytes(header + body.tobytes())
        return kaldifst.StdVectorFst.read(str(path))


def to_graph(fst: Fst, labels: np.ndarray) -> Graph:
    """Input label i becomes `labels[i]`, and output label w becomes word w - 1."""
    with TemporaryDirectory() as folder:
        if not fst.write(str(path := Path(folder, "fst"))):
            raise AdaptError(f"cannot write a graph to {folder}; set TMPDIR to a folder with room")
        body = np.fromfile(path, np.int32, offset=_HEADER.size)
    heads, head, numbers = np.empty(fst.num_states, int), 0, body.data
    for state in range(len(heads)):
        heads[state], head = head, head + _STATE_SIZE + _ARC_SIZE * numbers[head + 1]
    is_of_arc = np.ones(len(body), bool)
    is_of_arc[heads[:, None] + np.arange(_STATE_SIZE)] = False
    inputs, outputs, costs, targets = body[is_of_arc].reshape(-1, _ARC_SIZE).T
    arcs = make_arcs(targets, labels[inputs], costs.view(np.float32), outputs - 1)
    sources = np.arange(len(heads)).repeat(body[heads + 1])
    return Graph.from_arcs(sources, arcs, body[heads].view(np.float32), fst.start)


def grammar_fst(model: NgramModel, word_labels: Mapping[str, int], backoff_label: int) -> Fst:
    """G: a state for each history, and back-off arcs that read `backoff_label`."""
    labels = np.array([word_labels.get(word, 0) for word in model.vocabulary])
    histories, words = model.parts(slice(None))
    is_spoken, is_last = labels[words] > 0, words == model.numbers[END]
    can_occur = np.isin(np.arange(len(words)), (ROOT, model.start))
    for level in model.levels:
        can_occur[level] |= can_occur[histories[level]] & is_spoken[level]
    is_usable = can_occur[histories] & (is_spoken | is_last) & (model.costs < inf)
    is_usable[ROOT] = False
    continued = np.union1d(histories[is_usable], [ROOT])

    # Back off, at once, from histories that no n-gram continues.
    states, extra_costs = np.full(len(words), -1), np.zeros(len(words))
    states[continued] = np.arange(len(continued))
    for level in model.levels:
        passed = level.start + np.flatnonzero(states[level] < 0)
        states[passed] = states[model.shorter[passed]]
        extra_costs[passed] = model.backoff_costs[passed] + extra_costs[model.shorter[passed]]

    said, ended = np.flatnonzero(is_usable & ~is_last), np.flatnonzero(is_usable & is_last)
    label, costs = labels[words[said]], model.costs[said] + extra_costs[said]
    word_arcs = np.column_stack([states[histories[said]], states[said], label, label, costs])
    longer, shorter = continued[1:], model.shorter[continued[1:]]
    costs = model.backoff_costs[longer] + extra_costs[shorter]
    backoffs = np.broadcast_arrays(states[longer], states[shorter], backoff_label, 0, costs)
    arcs = np.concatenate([word_arcs, np.column_stack(backoffs)])
    finals = dict(zip(states[histories[ended]].tolist(), model.costs[ended].tolist(), strict=True))
    return make_fst(arcs[arcs[:, -1] < inf], finals, int(states[model.start]))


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
