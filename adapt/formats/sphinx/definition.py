"""Sphinx's `mdef`, text or binary: the tied states of every phone in every context."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adapt.errors import AdaptError
from adapt.formats.sphinx.arrays import Cursor
from adapt.formats.text import Line, read_lines

WORD_PLACES = "ibes"  # inside, beginning, end and single
_MARK = int.from_bytes(b"BMDF", "little")
_MAX_PHONES, _MAX_STATES = 255, 0xFFFF
_COUNTS = "n_base", "n_tri", "n_state_map", "n_tied_state", "n_tied_ci_state", "n_tied_tmat"
_NODE = np.dtype([("value", "i2"), ("children", "i2"), ("target", "i4")])
_UNIT = np.dtype([("states", "i4"), ("transitions", "i4"), ("context", "u1", 4)])
_UNEVEN = "phones with different numbers of states are not supported"


@dataclass(frozen=True, eq=False)
class Definition:
    """P phones without context, then triphones: U units in all."""

    phones: tuple[str, ...]
    fillers: np.ndarray  # (P,) bool
    contexts: np.ndarray  # (U - P, 4): the place in the word, the phone, its left and its right
    transitions: np.ndarray  # (U,): which matrix
    states: np.ndarray  # (U, positions)
    binary: bool

    @property
    def state_count(self) -> int:
        return int(self.states.max()) + 1

    def to_bytes(self, *, binary: bool) -> bytes:
        return _binary(self) if binary else "".join(f"{line}\n" for line in _lines(self)).encode()


def read_definition(path: Path) -> Definition:
    cursor = Cursor(path)
    found = _read_binary(cursor) if cursor.data[:4] in (b"BMDF", b"FDMB") else _read_text(path)
    if not 0 < len(found.phones) <= _MAX_PHONES or not found.states.size:
        raise AdaptError(f"{path}: a model has from 1 to {_MAX_PHONES} phones, each with states")
    limits = len(WORD_PLACES), *[len(found.phones)] * 3
    if (found.contexts >= limits).any() or found.transitions.min() < 0:
        raise AdaptError(f"{path}: a triphone has a phone, place or matrix that does not exist")
    return found


def _read_text(path: Path) -> Definition:
    lines = [line for line in read_lines(path) if not line.text.startswith("#")]
    if not lines or lines[0].text != "0.3":
        raise AdaptError(f"{path} is not a model definition: it starts with neither 0.3 nor BMDF")
    counts = {}
    for name, line in zip(_COUNTS, lines[1:], strict=False):
        if line.fields[1:] != [name]:
            raise line.error(f"expected a number and {name}")
        counts[name] = _numbers(line, line.fields[:1], 1 << 31)[0]
    units = lines[1 + len(_COUNTS) :]
    if not units or len(units) != counts["n_base"] + counts["n_tri"]:
        raise AdaptError(f"{path} is cut short, or has more phones than its first lines say")
    phones = {line.fields[0]: n for n, line in enumerate(units[: counts["n_base"]])}
    rows: list[list[int]] = []
    contexts = []
    for number, line in enumerate(units):
        if len(fields := line.fields) < 8 or fields[-1] != "N":
            raise line.error("expected a phone, its context, attribute, matrix and states, and N")
        rows.append(_numbers(line, fields[5:-1], _MAX_STATES))
        if len(rows[-1]) != len(rows[0]):
            raise line.error(_UNEVEN)
        if number >= counts["n_base"]:
            if fields[3] not in tuple(WORD_PLACES) or not phones.keys() >= set(fields[:3]):
                raise line.error("an unknown phone, or place in the word")
            contexts.append([WORD_PLACES.index(fields[3]), *(phones[name] for name in fields[:3])])
        elif phones[fields[0]] != number:
            raise line.error(f"{fields[0]} is defined twice")
    fillers, table = [line.fields[4] == "filler" for line in units[: len(phones)]], np.array(rows)
    triphones = np.array(contexts, int).reshape(-1, 4)
    return Definition(tuple(phones), np.array(fillers), triphones, table[:, 0], table[:, 1:], False)


def _numbers(line: Line, fields: list[str], limit: int) -> list[int]:
    if not all(field.isdecimal() and len(field) < 11 and int(field) < limit for field in fields):
        raise line.error(f"expected whole numbers under {limit}")
    return list(map(int, fields))


def _read_binary(cursor: Cursor) -> Definition:
    cursor.expect_mark(_MARK)
    version, described = cursor.sizes(2)
    if version > 1:
        raise cursor.error(f"version {version} of the format is not supported")
    cursor.take("u1", described)
    count, unit_count, positions, *_, sequence_count, _, node_count, _ = cursor.sizes(10)
    if not positions:
        raise cursor.error(_UNEVEN)
    start = cursor.position
    names = cursor.data[start : start + (1 << 16)].split(b"\0")[: min(count, _MAX_PHONES + 1)]
    cursor.take("u1", -(-sum(len(name) + 1 for name in names) // 4) * 4)
    cursor.take(_NODE, node_count)  # It only indexes the units.
    units = cursor.take(_UNIT, unit_count)
    if cursor.sizes(1) != [sequence_count * positions] or not len(names) == count <= unit_count:
        raise cursor.error("its sizes do not agree")
    sequences = cursor.take("u2", sequence_count * positions).reshape(-1, positions).astype(int)
    if ((units["states"] < 0) | (units["states"] >= sequence_count)).any():
        raise cursor.error("a phone has states that the file lacks")
    contexts, phones = units["context"].astype(int), (n.decode(errors="replace") for n in names)
    states, fillers = sequences[units["states"]], contexts[:count, 0] > 0
    return Definition(tuple(phones), fillers, contexts[count:], units["transitions"], states, True)


def _sizes(definition: Definition) -> tuple[int, int, int]:
    """All states, those without context, and the matrices."""
    plain = int(definition.states[: len(definition.phones)].max()) + 1
    return definition.state_count, plain, int(definition.transitions.max()) + 1


def _lines(definition: Definition) -> list[str]:
    counts = (
        len(definition.phones),
        len(definition.contexts),
        definition.states.size + len(definition.states),
        *_sizes(definition),
    )
    lines = ["0.3", *(f"{count} {name}" for count, name in zip(counts, _COUNTS, strict=True))]
    heads = [(f"{name} - - -", phone) for phone, name in enumerate(definition.phones)]
    for place, *phones in definition.contexts.tolist():
        heads.append(
            (" ".join([*(definition.phones[n] for n in phones), WORD_PLACES[place]]), phones[0])
        )
    rows = np.column_stack([definition.transitions, definition.states]).tolist()
    for (head, phone), row in zip(heads, rows, strict=True):
        lines.append(
            " ".join([head, "filler" if definition.fillers[phone] else "n/a", *map(str, row), "N"])
        )
    return lines


def _binary(definition: Definition) -> bytes:
    count, nodes = len(definition.phones), _index(definition)
    sequences, chosen = np.unique(definition.states, axis=0, return_inverse=True)
    units = np.zeros(len(definition.states), _UNIT.newbyteorder("<"))
    units["states"], units["transitions"] = chosen.ravel(), definition.transitions
    units["context"][:count, 0], units["context"][count:] = definition.fillers, definition.contexts
    states, plain, matrices = _sizes(definition)
    silence = definition.phones.index("SIL") if "SIL" in definition.phones else -1
    sizes = (
        count,
        len(units),
        definition.states.shape[1],
        plain,
        states,
        matrices,
        len(sequences),
        3,
    )
    header = np.array([_MARK, 1, 0, *sizes, len(nodes), silence], "<i4")
    names = "".join(f"{name}\0" for name in definition.phones).encode()
    rest = nodes, units, np.array([sequences.size], "<i4"), sequences.astype("<u2")
    return header.tobytes() + names + bytes(-len(names) % 4) + b"".join(x.tobytes() for x in rest)


def _index(definition: Definition) -> np.ndarray:
    """The decoder's tree over the triphones, a level for each column of their contexts."""
    every_start = np.indices((len(WORD_PLACES), len(definition.phones))).reshape(2, -1).T
    keys, units = np.unique(definition.contexts, axis=0, return_index=True)
    levels = [
        every_start[:: len(definition.phones), :1],
        every_start,
        np.unique(keys[:, :3], axis=0),
        keys,
    ]
    nodes, start = np.zeros(sum(map(len, levels)), _NODE.newbyteorder("<")), 0
    for depth, level in enumerate(levels):
        span = nodes[start : (start := start + len(level))]
        span["value"] = level[:, -1]
        if depth + 1 == len(levels):
            span["target"] = len(definition.phones) + units
            continue
        digits = (_MAX_PHONES + 1) ** np.arange(depth, -1, -1)
        parents, codes = levels[depth + 1][:, :-1] @ digits, level @ digits
        span["children"] = parents.searchsorted(codes, "right") - parents.searchsorted(codes)
        span["target"] = np.where(span["children"], start + parents.searchsorted(codes), -1)
    return nodes
