"""Decision-tree look-up."""

import numpy as np

from adapt.kernels.core.compiler_cpu import compiled


@compiled
def descend(
    keys: np.ndarray, answers: np.ndarray, children: np.ndarray, root: int, contexts: np.ndarray
) -> np.ndarray:
    """The leaf of each row of `contexts`. See `adapt.hmm.tree.StateTree` for the arrays."""
    leaves = np.empty(len(contexts), np.int64)
    for n in range(len(contexts)):
        repeated = n > 0
        for column in range(contexts.shape[1]):
            repeated &= contexts[n, column] == contexts[n - 1, column]
        node = -1 - leaves[n - 1] if repeated else root  # An alignment stays in a state.
        while node >= 0:
            value = contexts[n, keys[node]]
            yes = 0 <= value < answers.shape[1] and answers[node, value]
            node = children[node, 1 if yes else 0]
        leaves[n] = -1 - node
    return leaves
