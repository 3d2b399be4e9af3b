"""The graphs of many transcripts at once, before a tree has tied their states."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from adapt.hmm.phones import SILENCE, SPOKEN_NOISE
from adapt.hmm.structure import Hmm
from adapt.hmm.tree import CENTRE, POSITION
from adapt.search.graph import TRANSITION_SCALE
from adapt.search.lexicon import NO_PAUSE_COST, PAUSE_COST, Lexicon

Spelling = tuple[tuple[int, ...], float]  # phone ids, and their cost
_START, _END = -1, -2  # in place of a phone
_ANY = -1  # in place of a neighbour


@dataclass(frozen=True, eq=False)
class TranscriptShapes:
    """B graphs, one after another, with S states and A arcs in all.

    A graph's first state is its start, which no arc enters. Arcs are sorted by their target, and
    those from a state to itself are self-loops.
    """

    state_offsets: np.ndarray  # (B + 1,)
    contexts: np.ndarray  # (S, 4) int16: the phonetic context of each state
    final_costs: np.ndarray  # (S,) float32; infinite where a path may not end
    sources: np.ndarray  # (A,)
    targets: np.ndarray  # (A,)
    costs: np.ndarray  # (A,) float32: all but those of staying in a state or leaving it

    def chosen(self, indices: Sequence[int]) -> "TranscriptShapes":
        """These graphs, in this order. One may come several times."""
        firsts, stops = self.state_offsets[:-1][indices], self.state_offsets[1:][indices]
        offsets = np.append(0, (stops - firsts).cumsum())
        states = _spans(firsts, stops)[1]
        owners, arcs = _spans(*self.targets.searchsorted(np.array([firsts, stops], np.int32)))
        shifts = (offsets[:-1] - firsts).astype(np.int32)[owners]
        return TranscriptShapes(
            offsets,
            self.contexts[states],
            self.final_costs[states],
            self.sources[arcs] + shifts,
            self.targets[arcs] + shifts,
            self.costs[arcs],
        )


class _Lattice(NamedTuple):
    """The phones that the transcripts allow, as nodes, and the links between those."""

    phones: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    costs: np.ndarray


def spellings_of(hmm: Hmm, lexicon: Lexicon, word: str) -> list[Spelling]:
    """An unknown word is spoken noise."""
    return lexicon.spellings(word, hmm.phones) if word in lexicon else [((SPOKEN_NOISE,), 0.0)]


def transcript_shapes(
    hmm: Hmm, lexicon: Lexicon, transcripts: Iterable[Sequence[str]]
) -> TranscriptShapes:
    """Every variant of each word, with optional pauses, for one or more transcripts."""
    lattice = _phone_lattice(hmm, lexicon, transcripts)
    heard = np.where(lattice.phones < 0, hmm.edge, lattice.phones)  # by a neighbour
    alone = (lattice.phones == _START) | (lattice.phones == SILENCE) & (not hmm.silence_in_context)
    base = int(heard.max()) + 1  # The edge of an utterance may have an id after all phones'.
    nodes, lefts, rights = _copies(lattice, heard, alone, base)
    phones = lattice.phones[nodes]
    used, kinds = np.unique(phones, return_inverse=True)
    lengths, moves, exits = _hmms(hmm, used.tolist())
    firsts = np.cumsum(lengths[kinds]) - lengths[kinds]
    owners, positions = _spans(0 * kinds, lengths[kinds])
    contexts = np.stack([lefts[owners], phones[owners], rights[owners], positions], 1)
    contexts[starts := firsts[phones == _START]] = SILENCE, SILENCE, SILENCE, 0

    def keys(units: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
        return units * (base + 1) + np.where(alone[units], _ANY, neighbours)

    # A link leads from each way out of the copies that expect its target, into those copies of
    # the target that expect its source.
    links, left = _join(keys(lattice.sources, heard[lattice.targets]), keys(nodes, rights))
    rows, ways = _join(kinds[left], exits["kind"])
    links, left = links[rows], left[rows]
    leaving = firsts[left] + exits["source"][ways]
    costs = lattice.costs[links] + exits["cost"][ways]
    ending = lattice.phones[lattice.targets[links]] == _END
    final_costs = np.full(len(contexts), np.inf, np.float32)
    final_costs[leaving[ending]] = costs[ending]
    wanted = keys(lattice.targets[links], heard[lattice.sources[links]])
    rows, entered = _join(wanted, keys(nodes, lefts))
    # A phone that is left from its first state would look like a self-loop of its twin.
    has_choice = np.bincount(exits["kind"])[kinds[left[rows]]] > 1
    kept = ~(has_choice & (contexts[leaving[rows]] == contexts[firsts[entered]]).all(1))
    between = leaving[rows][kept], firsts[entered][kept], costs[rows][kept]

    copies, ways = _join(kinds, moves["kind"])
    inside = (
        *(firsts[copies] + moves[end][ways] for end in ("source", "target")),
        moves["cost"][ways],
    )
    loops = hmm.topology.loops(contexts[:, CENTRE], contexts[:, POSITION])
    looping = np.flatnonzero(loops & (phones[owners] != _START))
    arcs = zip((looping, looping, np.zeros(len(looping))), inside, between, strict=True)
    sources, targets, costs = map(np.concatenate, arcs)
    order = targets.argsort(stable=True)
    return TranscriptShapes(
        np.append(starts, len(contexts)),
        contexts.astype(np.int16),
        final_costs,
        sources[order].astype(np.int32),
        targets[order].astype(np.int32),
        costs[order].astype(np.float32),
    )


def _phone_lattice(hmm: Hmm, lexicon: Lexicon, transcripts: Iterable[Sequence[str]]) -> _Lattice:
    """Words take the even slots, as do the start and the end. Pauses take those between."""
    variants_of = cache(partial(spellings_of, hmm, lexicon))
    pieces: list[tuple[int, tuple[int, ...], float]] = []
    ending: list[Spelling] = [((_END,), 0.0)]
    slot = 0
    for words in transcripts:
        pieces.append((slot, (_START,), 0.0))
        for variants in [*map(variants_of, words), ending]:
            pieces.append((slot + 1, (SILENCE,), PAUSE_COST))
            slot += 2
            pieces += [(slot, *variant) for variant in variants]
        slot += 4  # No link reaches that far.
    slots, spellings, costs = zip(*pieces, strict=True)
    places, lengths = np.array(slots), np.array(list(map(len, spellings)))
    phones, lasts = np.array(list(chain.from_iterable(spellings))), lengths.cumsum() - 1
    adjoining, skipping = _join(places + 1, places), _join(places + 2, places)
    has_words = (phones[lasts[skipping[0]]] != _START) | (phones[lasts[skipping[1]]] != _END)
    skips = (places[skipping[0]] % 2 == 0) & has_words
    before, after = (np.append(a, b[skips]) for a, b in zip(adjoining, skipping, strict=True))
    link_costs = np.array(costs)[after] + NO_PAUSE_COST * (places[after] - places[before] - 1)
    inner = np.delete(np.arange(len(phones)), lasts)
    return _Lattice(
        phones,
        np.append(lasts[before], inner),
        np.append((lasts - lengths + 1)[after], inner + 1),
        np.append(link_costs, np.zeros(len(inner))),
    )


def _copies(
    lattice: _Lattice, heard: np.ndarray, alone: np.ndarray, base: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The node, left phone and right phone of each HMM that the graphs need, in that order.

    A node has one for each pair of neighbours, or only one if it sounds the same `alone`. All that
    is `heard` of a neighbour is below `base`.
    """
    starts = np.flatnonzero(lattice.phones == _START)
    entries = np.append(lattice.targets * base + heard[lattice.sources], starts * base)
    entered, lefts = np.divmod(np.unique(entries), base)
    exits = np.unique(lattice.sources * base + heard[lattice.targets])
    ways_in, ways_out = _join(entered, exits // base)
    nodes = entered[ways_in]
    kept = ~alone[nodes] | (np.diff(nodes, prepend=-1) > 0)
    return nodes[kept], lefts[ways_in[kept]], exits[ways_out[kept]] % base


def _hmms(hmm: Hmm, phones: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each phone's length, and tables of moves and exits whose `kind` is an index of `phones`."""
    topology, lengths, moves, exits = hmm.topology, [], [], []
    for kind, phone in enumerate(phones):
        lengths.append(1 if phone == _START else topology.length(phone))
        if phone == _START:
            exits.append((kind, 0, 0, 0.0))
        else:
            moves += [(kind, a, b, TRANSITION_SCALE * cost) for a, b, cost in topology.moves(phone)]
            exits += [(kind, a, 0, TRANSITION_SCALE * cost) for a, cost in topology.exits(phone)]
    row = [("kind", int), ("source", int), ("target", int), ("cost", float)]
    return np.array(lengths), np.array(moves, row), np.array(exits, row)


def _join(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of every pair of equal keys, in the order of `left` and then of `right`."""
    order = right.argsort(stable=True)
    keys = right[order]
    owners, places = _spans(keys.searchsorted(left), keys.searchsorted(left, "right"))
    return owners, order[places]


def _spans(firsts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the spans 5 to 7 and 2 to 3, the owners [0, 0, 1] of their numbers [5, 6, 2]."""
    owners = np.arange(len(firsts)).repeat(stops - firsts)
    return owners, np.arange(len(owners)) + (stops - (stops - firsts).cumsum())[owners]
