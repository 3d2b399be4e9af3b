"""The HMM of one phone."""

from dataclasses import dataclass
from functools import cache
from math import log
from typing import NamedTuple

import numpy as np

from adapt.hmm.phones import FIRST_SPEECH_ID

Move = tuple[int, int, float]  # from position, to position, -log P(move | the state is left)
Exit = tuple[int, float]  # likewise out of the phone


@dataclass(frozen=True)
class Topology:
    """A phone is entered at its first position and left from its last; every state also loops.

    Speech runs left to right. The inner states of non-speech follow each other in any order, as
    breaths and clicks do.
    """

    speech_states: int = 3
    silence_states: int = 5

    def length(self, phone: int) -> int:
        return self.speech_states if phone >= FIRST_SPEECH_ID else self.silence_states

    def moves(self, phone: int) -> tuple[Move, ...]:
        return _moves(self.length(phone), phone >= FIRST_SPEECH_ID)

    def exits(self, phone: int) -> tuple[Exit, ...]:
        return ((self.length(phone) - 1, 0.0),)

    def loops(self, phones: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Whether each of these states has a self-loop."""
        return np.ones(len(phones), bool)


class PhoneHmm(NamedTuple):
    moves: tuple[Move, ...]
    exits: tuple[Exit, ...]
    loops: tuple[bool, ...]  # by position


@dataclass(frozen=True)
class ListedTopology(Topology):
    """Each phone id has an HMM of its own, which may skip states and need not loop in them.

    The two lengths are then the greatest of their kind.
    """

    hmms: tuple[PhoneHmm, ...] = ()

    def length(self, phone: int) -> int:
        return len(self.hmms[phone].loops)

    def moves(self, phone: int) -> tuple[Move, ...]:
        return self.hmms[phone].moves

    def exits(self, phone: int) -> tuple[Exit, ...]:
        return self.hmms[phone].exits

    def loops(self, phones: np.ndarray, positions: np.ndarray) -> np.ndarray:
        pairs = zip(phones.tolist(), positions.tolist(), strict=True)
        return np.array([self.hmms[phone].loops[position] for phone, position in pairs], bool)


@cache
def _moves(length: int, speech: bool) -> tuple[Move, ...]:
    moves: list[Move] = []
    for source in range(length - 1):
        if speech or length < 3:
            targets = [source + 1]
        else:
            targets = [t for t in range(1, length if source else length - 1) if t != source]
        moves += [(source, target, log(len(targets))) for target in targets]
    return tuple(moves)
