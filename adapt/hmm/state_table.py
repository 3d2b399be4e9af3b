"""Tied states that are listed for every context, in place of a tree that finds them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from adapt.hmm.phones import PLACES
from adapt.hmm.tree import CENTRE, LEFT, POSITION, RIGHT


@dataclass(frozen=True, eq=False)
class StateTable:
    """It answers as a `StateTree` does. A neighbour's place in its word does not matter."""

    table: np.ndarray  # (left phone, centre id, right phone, position)

    @property
    def state_count(self) -> int:
        return int(self.table.max()) + 1

    def states(self, contexts: np.ndarray) -> np.ndarray:
        left, centre, right, position = contexts.T
        return self.table[left // PLACES, centre, right // PLACES, position].astype(np.int64)

    def reachable(self, known: Mapping[int, Sequence[int]]) -> list[int]:
        table = self.table
        for column, divisor in ((LEFT, PLACES), (CENTRE, 1), (RIGHT, PLACES), (POSITION, 1)):
            if column in known:
                table = table.take(np.array(known[column]) // divisor, axis=column)
        return np.unique(table).tolist()
