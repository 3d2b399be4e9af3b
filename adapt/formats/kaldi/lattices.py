"""Archives of Kaldi's compact lattices, binary or text."""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adapt.errors import AdaptError
from adapt.formats.kaldi.graphs import OPENFST_MAGIC, read_fst_header
from adapt.formats.kaldi.models import KaldiModel
from adapt.formats.kaldi.stream import KaldiStream
from adapt.search.lattice import NO_PHONE, Lattice, Links

_END = -1  # the target of a final weight


class _Arc(NamedTuple):
    source: int
    target: int
    word: int
    cost: float
    transitions: list[int]


def read_lattices(path: str | Path, model: KaldiModel) -> dict[str, Lattice]:
    """Lattices made with `model`, by utterance. Kaldi's acoustic costs are left out.

    Word w is word w + 1 of `words.txt`, and phones keep Kaldi's numbers.
    """
    stream, lattices = KaldiStream(Path(path)), {}
    while stream.peek():
        name = stream.token()
        stream.binary = stream.starts_with(OPENFST_MAGIC)
        start, arcs = _binary(stream) if stream.binary else _text(stream)
        try:
            lattices[name] = Lattice.of(_links(start, arcs, model))
        except AdaptError as error:
            raise stream.error(f"the lattice {name} {error}") from None
    return lattices


def _binary(stream: KaldiStream) -> tuple[int, list[_Arc]]:
    numbers = stream.numbers

    def weight() -> tuple[float, list[int]]:
        graph_cost, _, size = numbers("ffi")
        return graph_cost, stream.raw("<i4", size).tolist()

    header = read_fst_header(stream)
    if (header.layout, header.arc_type) != ("vector", "compactlattice44"):
        raise stream.error("only compact lattices are read; `lattice-copy` converts others")
    arcs = []
    for state in range(header.states):
        arcs.append(_Arc(state, _END, 0, *weight()))
        for _ in range(*numbers("q")):
            (word, _), costs, (target,) = numbers("ii"), weight(), numbers("i")
            arcs.append(_Arc(state, target, word, *costs))
    return header.start, arcs


def _text(stream: KaldiStream) -> tuple[int, list[_Arc]]:
    arcs = []
    for fields in stream.paragraph():
        try:
            weight = fields.pop() if len(fields) in (2, 4) else "0,0,"
            cost, _, transitions = weight.split(",")
            source, target, word = map(
                int, fields if len(fields) == 3 else (*fields, str(_END), "0")
            )
            ids = [int(one) for one in transitions.split("_") if one]
            arcs.append(_Arc(source, target, word, float(cost), ids))
        except ValueError:
            raise stream.error("expected an arc or a final state of a compact lattice") from None
    return arcs[0].source if arcs else 0, arcs


def _links(start: int, arcs: list[_Arc], model: KaldiModel) -> Links:
    """One link for each frame. Arcs on no whole path are dropped."""
    entering: dict[int, list[_Arc]] = defaultdict(list)
    for arc in arcs:
        if not all(0 < one < len(model.transition_states) for one in arc.transitions):
            raise AdaptError("has transition ids that the model lacks")
        if arc.cost < np.inf:
            entering[arc.target].append(arc)
    try:
        sorter = TopologicalSorter(
            {n: [a.source for a in incoming] for n, incoming in entering.items()}
        )
        order = list(sorter.static_order())
    except CycleError:
        raise AdaptError("has a cycle") from None
    useful = {_END}
    for state in reversed(order):
        useful.update(arc.source for arc in entering[state] if state in useful)
    rows, times, nodes = [], [0], {start: 0}
    for state in order:
        reached = [arc for arc in entering[state] if arc.source in nodes and state in useful]
        ends = {times[nodes[arc.source]] + len(arc.transitions) for arc in reached}
        if len(ends) > 1:
            raise AdaptError("has paths of different lengths")
        lasts = []
        for arc in reached:
            node = nodes[arc.source]
            for transition in arc.transitions:
                rows.append((node, len(times), 0.0, transition, -1))
                times.append(times[node] + 1)
                node = len(times) - 1
            lasts.append(node)
        if reached:
            nodes[state] = len(times)
            times.append(ends.pop())
            rows += [
                (n, nodes[state], a.cost, 0, a.word - 1)
                for n, a in zip(lasts, reached, strict=True)
            ]
    if _END not in nodes:
        raise AdaptError("has no whole path")
    sources, targets, costs, ids, words = map(np.array, zip(*rows, strict=True))
    phones = np.where(
        model.transition_begins.numpy()[ids], model.transition_phones.numpy()[ids], NO_PHONE
    )
    return Links(
        sources,
        targets,
        costs,
        model.transition_states.numpy()[ids],
        phones,
        words,
        np.array(times),
    )
