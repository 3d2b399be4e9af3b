"""Back-off n-gram language models, held in arrays."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import inf, log
from typing import Self

import numpy as np

BEGIN, END, UNKNOWN = "<s>", "</s>", "<unk>"
ROOT = 0  # the node of the empty history
PADDING = -1
Ngram = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class NgramModel:
    """A tree with a node for each n-gram, whose parent is the n-gram's history.

    A node's key is its parent times the size of the vocabulary, plus its last word. Keys are
    sorted, so nodes stand by order, and word w alone is node w + 1. Costs are negative natural
    logarithms. A word that cannot be predicted has an infinite cost.
    """

    vocabulary: tuple[str, ...]
    keys: np.ndarray  # (nodes,) int64; that of ROOT is -1
    costs: np.ndarray  # (nodes,): of the last word after its history
    backoff_costs: np.ndarray  # (nodes,): of dropping the first word of this history
    # The nodes of the costs and of the back-off costs that a file listed, in its order.
    listed: tuple[np.ndarray, np.ndarray] | None = None

    @classmethod
    def of(cls, costs: Mapping[Ngram, float], backoff_costs: Mapping[Ngram, float]) -> Self:
        """From small tables. An n-gram with a back-off cost must also have a cost."""
        numbers: dict[str, int] = {}
        rows = np.full((len(costs), max(map(len, costs), default=1)), PADDING)
        for row, ngram in zip(rows, costs, strict=True):
            row[: len(ngram)] = [numbers.setdefault(word, len(numbers)) for word in ngram]
        places = {ngram: place for place, ngram in enumerate(costs)}
        backing_off = np.array([places[ngram] for ngram in backoff_costs], int)
        values = np.array([*costs.values()]), backing_off, np.array([*backoff_costs.values()])
        return cls.of_rows(tuple(numbers), rows, *values)

    @classmethod
    def of_rows(
        cls,
        vocabulary: tuple[str, ...],
        rows: np.ndarray,
        costs: np.ndarray,
        backing_off: np.ndarray,
        backoff_costs: np.ndarray,
    ) -> Self:
        """From n-grams (N, order) that end in PADDING. The rows `backing_off` have back-off costs.

        A history that is not listed gets the cost that backing off gives it.
        """
        size, nodes = len(vocabulary), rows[:, 0].astype(np.int64) + 1
        keys = [np.arange(-1, size)]
        for column in rows.T[1:]:
            longer = column != PADDING
            distinct, places = np.unique(nodes[longer] * size + column[longer], return_inverse=True)
            nodes[longer] = sum(map(len, keys)) + places
            keys.append(distinct)
        count, listed = sum(map(len, keys)), (nodes, nodes[backing_off])
        model = cls(vocabulary, np.concatenate(keys), np.full(count, inf), np.zeros(count), listed)
        model.costs[nodes], model.backoff_costs[listed[1]] = costs, backoff_costs
        is_unlisted = np.bincount(nodes, minlength=count) == 0
        for level in model.levels[1:]:
            unlisted = level.start + np.flatnonzero(is_unlisted[level])
            backoff = model.backoff_costs[model.parts(unlisted)[0]]
            model.costs[unlisted] = backoff + model.lower_order_costs(unlisted)
        return model

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.vocabulary)}

    @cached_property
    def words(self) -> set[str]:
        """Those that can be predicted, other than the end of a sentence."""
        possible = np.flatnonzero(self.costs[1 : len(self.vocabulary) + 1] < inf)
        return {self.vocabulary[number] for number in possible.tolist()} - {BEGIN, END}

    @property
    def can_end(self) -> bool:
        return END in self.numbers and bool(self.costs[self.numbers[END] + 1] < inf)

    @property
    def start(self) -> int:
        """The history of a sentence's first word."""
        return self.numbers[BEGIN] + 1 if BEGIN in self.numbers else ROOT

    @property
    def longer_count(self) -> int:
        """How many n-grams have two words or more."""
        return len(self.keys) - len(self.vocabulary) - 1

    @cached_property
    def levels(self) -> list[slice]:
        """The nodes of each order, from single words up."""
        bounds = [1]
        while bounds[-1] < len(self.keys):
            bounds.append(int(self.keys.searchsorted(bounds[-1] * len(self.vocabulary))))
        return [slice(*pair) for pair in pairwise(bounds)]

    @cached_property
    def shorter(self) -> np.ndarray:
        """(nodes,): where a history backs off to, which is its longest ending that has a node."""
        shorter = np.full(len(self.keys), ROOT, np.int32)
        for level in self.levels[1:]:
            histories, words = self.parts(level)
            shorter[level] = self._follow(shorter[histories], words, shorter)[1]
        return shorter

    def parts(self, nodes: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        """The history and the last word of each."""
        return np.divmod(self.keys[nodes], len(self.vocabulary))

    def advance(self, histories: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cost of each word after its history, and the history that the two then make."""
        return self._follow(histories, words, self.shorter)

    def lower_order_costs(self, nodes: np.ndarray | slice) -> np.ndarray:
        """The cost of each n-gram's last word, without the first word of its history."""
        histories, words = self.parts(nodes)
        return self.advance(self.shorter[histories], words)[0]

    def ngrams(self, nodes: Iterable[int]) -> list[Ngram]:
        def ngram(node: int) -> Ngram:
            history, word = divmod(int(self.keys[node]), len(self.vocabulary))
            return (*(ngram(history) if history != ROOT else ()), self.vocabulary[word])

        return list(map(ngram, nodes))

    def checksum(self) -> str:
        checksum = hashlib.sha256(" ".join(self.vocabulary).encode())
        for array in (self.keys, self.costs, self.backoff_costs):
            checksum.update(array.data)
        return checksum.hexdigest()

    def identity(self) -> object:
        """For the names of stages. Stored ones name a listed model by its tables."""
        if self.listed is None:
            return self.checksum()
        return [
            list(zip(self.ngrams(nodes.tolist()), values[nodes].tolist(), strict=True))
            for nodes, values in zip(self.listed, (self.costs, self.backoff_costs), strict=True)
        ]

    def _follow(
        self, histories: np.ndarray, words: np.ndarray, shorter: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        costs, nodes = np.zeros(len(words)), histories.astype(np.int64)
        waiting = np.arange(len(words))
        while len(waiting):
            wanted = nodes[waiting] * len(self.vocabulary) + words[waiting]
            places = self.keys.searchsorted(wanted).clip(max=len(self.keys) - 1)
            is_found = self.keys[places] == wanted
            nodes[waiting[is_found]], waiting = places[is_found], waiting[~is_found]
            costs[waiting] += self.backoff_costs[nodes[waiting]]
            nodes[waiting] = shorter[nodes[waiting]]
        return costs + self.costs[nodes], nodes


def estimate_unigram(sentences: Iterable[Sequence[str]], vocabulary: Iterable[str]) -> NgramModel:
    """A weak model, of those words of `vocabulary` that occur."""
    known = {*vocabulary, END} - {BEGIN}
    counts = Counter(word for sentence in sentences for word in (*sentence, END) if word in known)
    return NgramModel.of(
        {(word,): log(counts.total() / count) for word, count in counts.items()}, {}
    )


def estimate_bigram(sentences: Iterable[Sequence[str]], vocabulary: Iterable[str]) -> NgramModel:
    """An interpolated Kneser-Ney bigram in which every word of `vocabulary` can occur.

    Chen and Goodman, "An empirical study of smoothing techniques for language modeling", 1998.
    """
    predicted = dict.fromkeys([*(word for word in vocabulary if word != BEGIN), END])
    pairs = Counter(
        (history, word)
        for sentence in sentences
        for history, word in pairwise([BEGIN, *sentence, END])
        if word in predicted and (history in predicted or history == BEGIN)
    )
    count_of_counts = Counter(pairs.values())
    discount = (count_of_counts[1] + 1) / (count_of_counts[1] + 2 * count_of_counts[2] + 2)

    # Half a predecessor for everyone lets the words that never occurred be recognised.
    predecessors = Counter(word for _, word in pairs)
    unigram = {w: (predecessors[w] + 0.5) / (len(pairs) + len(predicted) / 2) for w in predicted}
    totals: Counter[str] = Counter()
    for (history, _), count in pairs.items():
        totals[history] += count
    successors = Counter(history for history, _ in pairs)
    spare = {history: discount * successors[history] / totals[history] for history in totals}

    costs: dict[Ngram, float] = {(word,): -log(p) for word, p in unigram.items()}
    costs[(BEGIN,)] = inf
    for (history, word), count in pairs.items():
        probability = (count - discount) / totals[history] + spare[history] * unigram[word]
        costs[history, word] = -log(probability)
    return NgramModel.of(costs, {(history,): -log(mass) for history, mass in spare.items()})
