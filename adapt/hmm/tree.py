"""The decision tree that maps an HMM state in its phonetic context to a tied state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

# The columns of a context: three phone ids, and the state's position in the centre phone's HMM.
LEFT, CENTRE, RIGHT, POSITION = range(4)


def leaf(state: int) -> int:
    """The reference to tied state `state`. References from 0 up are questions."""
    return -1 - state


@dataclass(frozen=True, eq=False)
class StateTree:
    """Q questions of the form "is this column of the context in this set?"."""

    keys: np.ndarray  # (Q,) int64: the column that is asked about
    answers: np.ndarray  # (Q, values) bool: the set
    children: np.ndarray  # (Q, 2) int64: where "no" and "yes" lead
    root: int

    @property
    def state_count(self) -> int:
        return -int(self.children.min(initial=self.root))

    def states(self, contexts: np.ndarray) -> np.ndarray:
        """The tied states (N,) of contexts (N, 4)."""
        from adapt.kernels.search.tree_descent_cpu import descend

        contexts = np.ascontiguousarray(contexts, dtype=np.int32)
        return descend(self.keys, self.answers, self.children, self.root, contexts)

    def reachable(self, known: Mapping[int, Sequence[int]]) -> list[int]:
        """The tied states of all contexts whose `known` columns have one of the given values."""
        states, waiting = [], [(self.root, dict(known))]
        while waiting:
            node, left = waiting.pop()
            if node < 0:
                states.append(leaf(node))
                continue
            answers, key = self.answers[node], int(self.keys[node])
            for way, child in enumerate(self.children[node].tolist()):
                if key not in left:
                    waiting.append((child, left))
                elif remaining := [
                    v for v in left[key] if (v < len(answers) and answers[v]) == way
                ]:
                    waiting.append((child, left | {key: remaining}))
        return states


class TreeBuilder:
    """Collects questions, children before parents."""

    def __init__(self) -> None:
        self._questions: list[tuple[int, list[int], int, int]] = []

    def ask(self, key: int, values: list[int], *, yes: int, no: int) -> int:
        self._questions.append((key, values, no, yes))
        return len(self._questions) - 1

    def choose(self, key: int, branches: list[tuple[list[int], int]]) -> int:
        """A many-way choice among (values, child) pairs, as a balanced run of questions."""
        if len(branches) == 1:
            return branches[0][1]
        first, second = branches[: len(branches) // 2], branches[len(branches) // 2 :]
        asked = [value for values, _ in first for value in values]
        return self.ask(key, asked, yes=self.choose(key, first), no=self.choose(key, second))

    def build(self, root: int) -> StateTree:
        width = 1 + max((max(values, default=0) for _, values, *_ in self._questions), default=0)
        answers = np.zeros((len(self._questions), width), dtype=bool)
        for row, (_, values, *_) in zip(answers, self._questions, strict=True):
            row[values] = True
        keys = np.array([question[0] for question in self._questions], dtype=np.int64)
        children = np.array([question[2:] for question in self._questions], dtype=np.int64)
        return StateTree(keys, answers, children.reshape(-1, 2), root)
