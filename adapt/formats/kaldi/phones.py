"""Kaldi's phones, tree and transitions, in our numbering."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from adapt.errors import AdaptError
from adapt.formats.kaldi.models import Transitions
from adapt.formats.kaldi.topologies import topology_of
from adapt.formats.text import read_table
from adapt.hmm.phones import NON_SPEECH, PhoneSet
from adapt.hmm.structure import Hmm
from adapt.hmm.tree import CENTRE, POSITION, StateTree
from adapt.search.segments import phone_spans

_SUFFIXES = "_S", "_B", "_I", "_E"  # in the order of our places
_USUAL_NON_SPEECH = "SIL", "SPN", "NSN"


def read_symbols(path: Path) -> dict[str, int]:
    """A `phones.txt` or `words.txt`."""
    symbols = {}
    for name, line in read_table(path).items():
        if len(line.fields) != 2 or not line.fields[1].isdecimal() or len(line.fields[1]) > 8:
            raise line.error("expected a symbol and its number")
        symbols[name] = int(line.fields[1])
    return symbols


def without_place(name: str) -> str:
    return name[:-2] if name.endswith(_SUFFIXES) else name


class KaldiPhones:
    """`silence` are the ids of `silence.csl`, if it was found."""

    def __init__(
        self, symbols: Mapping[str, int], silence: Collection[int], transitions: Transitions
    ) -> None:
        present = set(transitions.phones.tolist())
        symbols = {name: number for name, number in symbols.items() if number in present}
        names = list(dict.fromkeys(map(without_place, symbols)))
        # Only non-speech exists both with and without a place.
        quiet = [
            name
            for name in names
            if name.upper() in _USUAL_NON_SPEECH
            or (name in symbols and (symbols[name] in silence or f"{name}_B" in symbols))
        ]
        if not quiet or len(quiet) == len(names):
            raise AdaptError("phones.txt needs phones of both silence and speech")
        pause = next((name for name in quiet if name.upper() == NON_SPEECH[0]), quiet[0])
        noise = next((name for name in quiet if name.upper() == NON_SPEECH[1]), pause)
        self.set, self.transitions = PhoneSet.of(set(names) - set(quiet)), transitions
        self.fillers = {name: NON_SPEECH[name != pause] for name in quiet}
        self.quiet = [number for name, number in symbols.items() if without_place(name) in quiet]
        ids = [
            symbols.get(name + suffix, symbols.get(name))
            for name in (pause, noise, *self.set.names[len(NON_SPEECH) :])
            for suffix in _SUFFIXES
        ]
        if None in ids:
            raise AdaptError("phones.txt has a phone for only some places in the word")
        # Kaldi's id for each of ours, and last for the edge of an utterance.
        self.ids = np.array([symbols.get(pause, ids[0]), *ids[1:], 0])

    def hmm(self, tree: StateTree, state_count: int) -> Hmm:
        transitions, edge = self.transitions, self.set.id_count
        width = max(tree.answers.shape[1], self.ids.max() + 1, edge + 1)
        answers = np.pad(tree.answers, ((0, 0), (0, width - tree.answers.shape[1])))
        answers = np.where(
            tree.keys[:, None] == POSITION, answers[:, : edge + 1], answers[:, self.ids]
        )
        if transitions.states.max() >= state_count or len(transitions.log_probabilities) != len(
            transitions.states
        ):
            raise AdaptError("the model's transitions do not fit its Gaussians")
        stay = np.full(state_count, 0.5)
        loops = (transitions.positions == transitions.targets) & (transitions.states >= 0)
        stay[transitions.states[1:]] = 0
        stay[transitions.states[loops]] = np.exp(transitions.log_probabilities[loops]).clip(
            0.01, 0.99
        )
        noises = tuple(
            np.unique(transitions.states[np.isin(transitions.phones, self.quiet)]).tolist()
        )
        hmm = Hmm(
            self.set,
            topology_of(transitions, self.ids[:-1].tolist()),
            replace(tree, answers=answers),
            stay,
            edge,
            True,
            noises,
        )
        for phone in range(edge):
            self._check(hmm, phone)
        return hmm

    def transition_ids(self, contexts: np.ndarray, hmm: Hmm) -> np.ndarray:
        """(T,), of aligned contexts (T, 4). A state's way out comes before its self-loops."""
        starts = np.flatnonzero(np.diff(contexts, axis=0, prepend=-1).any(1))
        lengths = [hmm.topology.length(phone) for phone in contexts[starts, CENTRE]]
        leaves = np.isin([*starts[1:], len(contexts)], [stop for _, stop in phone_spans(contexts)])
        positions, targets = contexts[starts, POSITION], contexts[:, POSITION].astype(int)
        targets[starts] = np.where(leaves, lengths, np.roll(positions, -1))
        return self._lookup(contexts, targets, hmm)

    def _check(self, hmm: Hmm, phone: int) -> None:
        length = hmm.topology.length(phone)
        moves = [move[:2] for move in hmm.topology.moves(phone)]
        moves += [(position, length) for position, _ in hmm.topology.exits(phone)]
        positions, targets = np.array(moves).T
        contexts = np.array([(hmm.edge, phone, hmm.edge, position) for position in positions])
        if not self._lookup(contexts, targets, hmm).all():
            raise AdaptError(
                f"phone {self.ids[phone]}: the tree is another model's, or the topology lets "
                "several states share a class"
            )

    def _lookup(self, contexts: np.ndarray, targets: np.ndarray, hmm: Hmm) -> np.ndarray:
        """0 where there is no such transition."""
        transitions = self.transitions
        sizes = self.ids.max() + transitions.phones.max() + 1, 1 << 8, 1 << 24, 1 << 8
        known = np.ravel_multi_index([x[1:] for x in transitions[:4]], sizes, mode="clip")
        asked = (
            self.ids[contexts[:, CENTRE]],
            contexts[:, POSITION],
            hmm.tree.states(contexts),
            targets,
        )
        codes, order = np.ravel_multi_index(asked, sizes, mode="clip"), known.argsort(stable=True)
        rows = order[known.searchsorted(codes, sorter=order).clip(max=len(known) - 1)]
        return np.where(known[rows] == codes, rows + 1, 0)
