"""Rescoring lattices with a language model that is too large for the graph."""

from collections.abc import Sequence

import numpy as np

from adapt.search.lattice import Lattice
from adapt.search.ngram import END, NgramModel


class Rescorer:
    """Takes the costs of the graph's model out of a lattice, and puts in those of the whole model.

    Args:
        in_graph: The model that the graph was built from, which was pruned from `whole`.
        whole: The model that decides.
        words: The graph's words.
    """

    def __init__(self, in_graph: NgramModel, whole: NgramModel, words: Sequence[str]) -> None:
        from adapt.kernels.search.rescoring_cpu import Ngrams

        self.name = whole.checksum()
        self._numbers = np.array([whole.numbers[word] for word in words])
        self._edges = whole.start, whole.numbers[END]
        self._models = [
            Ngrams(model.keys, model.costs, model.backoff_costs, model.shorter, len(whole.numbers))
            for model in (in_graph, whole)
        ]

    def __call__(
        self, lattice: Lattice, scores: np.ndarray, lm_weight: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The words of the best path, and its state at each frame, under log-likelihoods (T, N)."""
        from adapt.kernels.search.rescoring_cpu import best_arcs

        arcs, lengths = np.arange(len(lattice.costs)), lattice.lengths
        arc_of_state = arcs.repeat(lengths)
        shifts = lattice.starts - (lengths.cumsum() - lengths)
        frames = np.arange(len(arc_of_state)) + shifts[arc_of_state]
        sounds = np.bincount(arc_of_state, scores[frames, lattice.states], len(arcs))
        path = best_arcs(
            *(lattice.sources, lattice.targets, lattice.costs - sounds / lm_weight),
            *(np.append(0, lattice.word_counts.cumsum()), self._numbers[lattice.words]),
            *self._models,
            *self._edges,
        )
        # Arcs are sorted by their source, so those of a path already stand in its order.
        is_taken = np.isin(arcs, path)
        words = lattice.words[is_taken.repeat(lattice.word_counts)]
        return words, lattice.states[is_taken[arc_of_state]]
