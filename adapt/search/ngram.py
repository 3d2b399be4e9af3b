"""Back-off n-gram language models."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf, log

BEGIN, END = "<s>", "</s>"
Ngram = tuple[str, ...]


@dataclass(frozen=True)
class NgramModel:
    """Costs are negative natural logarithms. A history without a back-off cost has one of 0."""

    costs: Mapping[Ngram, float]
    backoff_costs: Mapping[Ngram, float]

    def tables(self) -> list[object]:
        """The whole model as plain values."""
        return [list(table.items()) for table in (self.costs, self.backoff_costs)]

    @property
    def words(self) -> set[str]:
        return {ngram[0] for ngram in self.costs if len(ngram) == 1} - {BEGIN, END}


def estimate_unigram(sentences: Iterable[Sequence[str]], vocabulary: Iterable[str]) -> NgramModel:
    """A weak model, of those words of `vocabulary` that occur."""
    known = {*vocabulary, END} - {BEGIN}
    counts = Counter(word for sentence in sentences for word in (*sentence, END) if word in known)
    return NgramModel({(word,): log(counts.total() / count) for word, count in counts.items()}, {})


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
    return NgramModel(costs, {(history,): -log(mass) for history, mass in spare.items()})
