"""OpenFst's binary files. OpenFst's own reader trusts the sizes in them, so it is not used."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from adapt.errors import AdaptError
from adapt.formats.kaldi.models import KaldiModel
from adapt.formats.kaldi.stream import KaldiStream
from adapt.search.graph import Graph, make_arcs

OPENFST_MAGIC = (2125659606).to_bytes(4, "little")
_INPUT_SYMBOLS, _OUTPUT_SYMBOLS, _ALIGNED = 1, 2, 4  # flags
_ALIGNMENT = 16
_ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("target", "<i4")])
_CONST_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("epsilons", "<u8")])


class FstHeader(NamedTuple):
    layout: str
    arc_type: str
    aligned: bool
    start: int
    states: int
    arcs: int


def read_fst_header(stream: KaldiStream) -> FstHeader:
    """Symbol tables are skipped."""

    def text() -> str:
        return stream.raw("u1", *stream.numbers("i")).tobytes().decode(errors="replace")

    _magic, layout, arc_type = stream.numbers("i"), text(), text()
    version, flags, _properties, *sizes = stream.numbers("iiQqqq")
    for _ in filter(flags.__and__, (_INPUT_SYMBOLS, _OUTPUT_SYMBOLS)):
        _magic, _name, (_next_key, symbols) = stream.numbers("i"), text(), stream.numbers("qq")
        for _ in range(symbols):
            text(), stream.numbers("q")
    return FstHeader(layout, arc_type, bool(flags & _ALIGNED) or version == 1, *sizes)


def read_graph(path: str | Path, model: KaldiModel) -> Graph:
    """An `HCLG.fst` made for `model`. Word w of the graph is word w + 1 of `words.txt`."""
    stream = KaldiStream(Path(path))
    stream.binary = stream.starts_with(OPENFST_MAGIC)
    header = read_fst_header(stream) if stream.binary else None
    if header is None or header.arc_type != "standard" or header.layout not in ("vector", "const"):
        raise AdaptError(f"{path} is not an OpenFst graph with standard arcs")
    final_costs, counts, arcs = (_const if header.layout == "const" else _vector)(stream, header)
    states = model.transition_states.numpy()
    if not ((arcs["input"] >= 0) & (arcs["input"] < len(states))).all():
        raise AdaptError(f"{path} has transition ids that the model lacks")
    typed = make_arcs(arcs["target"], states[arcs["input"]], arcs["cost"], arcs["output"] - 1)
    try:
        sources = np.arange(len(counts)).repeat(counts)
        return Graph.from_arcs(sources, typed, final_costs, header.start)
    except AdaptError as error:
        raise AdaptError(f"{path}: {error}") from None


def _const(stream: KaldiStream, header: FstHeader) -> tuple[np.ndarray, ...]:
    tables = []
    for dtype, count in ((_CONST_STATE, header.states), (_ARC, header.arcs)):
        stream.align(_ALIGNMENT if header.aligned else 1)
        tables.append(stream.raw(dtype, count))
    states, arcs = tables
    if states["arcs"].sum() != len(arcs):
        raise stream.error("its states have more or fewer arcs than it holds")
    return states["final"], states["arcs"], arcs


def _vector(stream: KaldiStream, header: FstHeader) -> tuple[np.ndarray, ...]:
    final_costs, parts = [], []
    for _ in range(header.states):
        cost, count = stream.numbers("fq")
        final_costs.append(cost)
        parts.append(stream.raw(_ARC, count).tobytes())
    counts = np.array(list(map(len, parts)), int) // _ARC.itemsize
    return np.array(final_costs), counts, np.frombuffer(b"".join(parts), _ARC)
