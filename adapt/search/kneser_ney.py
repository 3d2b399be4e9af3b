"""Estimating an n-gram model of any order from much text, and pruning a model to a size.

Chen and Goodman, "An empirical study of smoothing techniques for language modeling", 1998.
Stolcke, "Entropy-based pruning of backoff language models", 1998.
"""

import numpy as np

from adapt.search.ngram import BEGIN, END, ROOT, NgramModel

_USUAL_DISCOUNTS = np.array([0.0, 0.5, 1.0, 1.5])  # for text too short to show its own
_NO_NODE = -1
_LEAST_MASS = 1e-9


def estimate_kneser_ney(text: np.ndarray, vocabulary: tuple[str, ...], order: int) -> NgramModel:
    """The interpolated, modified Kneser-Ney model, in which every word of `vocabulary` can occur.

    `text` has the numbers of words, with each sentence between BEGIN and END.
    """
    size, begin = len(vocabulary), vocabulary.index(BEGIN)
    keys, counts, shorter = _counted(text, size, begin, order)
    model = NgramModel(vocabulary, keys, np.full(len(keys), np.inf), np.zeros(len(keys)))
    probabilities = np.full(len(keys), 1 / (size - 1))  # ROOT keeps this, the uniform model's.
    for level in model.levels:
        histories, seen = model.parts(level)[0], counts[level]
        discounts = _discounts(seen)[seen.clip(max=3)]
        totals = np.bincount(histories, seen)[histories]
        spare = np.bincount(histories, discounts)[histories] / totals
        probabilities[level] = (seen - discounts) / totals + spare * probabilities[shorter[level]]
        model.costs[level] = -np.log(probabilities[level])
        model.backoff_costs[histories] = -np.log(spare)
    model.costs[begin + 1], model.backoff_costs[ROOT] = np.inf, 0.0
    return model


def _counted(text: np.ndarray, size: int, begin: int, order: int) -> tuple[np.ndarray, ...]:
    """Of each n-gram: its key, its count, and the node of all but its first word.

    Below the highest order, the count is of the different words that precede the n-gram, unless
    it begins a sentence.
    """
    nodes = text.astype(np.int64) + 1  # of the n-gram that ends at each place
    keys, shorter = [np.arange(-1, size)], [np.full(size + 1, ROOT)]
    counts = [np.bincount(nodes[text != begin], minlength=size + 1)]
    for _ in range(order - 1):
        ends = 1 + np.flatnonzero((nodes[:-1] != _NO_NODE) & (text[1:] != begin))
        wanted = nodes[ends - 1] * size + text[ends]
        distinct, places, seen = np.unique(wanted, return_inverse=True, return_counts=True)
        endings = np.empty(len(distinct), np.int64)
        endings[places] = nodes[ends]
        nodes[:] = _NO_NODE
        nodes[ends] = sum(map(len, keys)) + places
        keys, counts, shorter = [*keys, distinct], [*counts, seen], [*shorter, endings]
    all_keys, all_counts, all_shorter = map(np.concatenate, (keys, counts, shorter))
    predecessors = np.bincount(all_shorter, minlength=len(all_keys))
    return all_keys, np.where(predecessors > 0, predecessors, all_counts), all_shorter


def _discounts(counts: np.ndarray) -> np.ndarray:
    """For the counts 0, 1, 2, and 3 or more: equation 26 of Chen and Goodman."""
    frequencies, times = np.bincount(counts.clip(max=5), minlength=5)[1:5], np.arange(1, 4)
    if not frequencies.all():
        return _USUAL_DISCOUNTS
    ratio = frequencies[0] / (frequencies[0] + 2 * frequencies[1])
    discounts = times - (times + 1) * ratio * frequencies[1:] / frequencies[:-1]
    return np.append(0.0, discounts) if (discounts > 0).all() else _USUAL_DISCOUNTS


def pruned(model: NgramModel, most: int) -> NgramModel:
    """With every word, and the `most` longer n-grams whose loss would change the model most."""
    if model.longer_count <= most:
        return model
    size, losses = len(model.vocabulary), _losses(model)
    kept = np.sort((-losses).argsort(stable=True)[: 1 + size + most])
    histories, words = model.parts(kept[1:])
    keys = np.append(-1, kept.searchsorted(histories) * size + words)
    small = NgramModel(model.vocabulary, keys, model.costs[kept], np.zeros(len(kept)))
    for level in small.levels[1:]:
        spare, lower_spare = _spare_masses(small, level, small.lower_order_costs(level))
        small.backoff_costs[small.parts(level)[0]] = np.log(lower_spare / spare)
    return small


def _losses(model: NgramModel) -> np.ndarray:
    """The relative entropy that dropping each n-gram alone would add, by Stolcke's equation 3.

    A history counts at least as much as the n-grams that continue it.
    """
    losses, chances = np.full(len(model.keys), np.inf), np.exp(-model.costs)
    if model.can_end and model.start != ROOT:
        chances[model.start] = chances[model.numbers[END] + 1]
    for level in model.levels[1:]:
        histories, lower_costs = model.parts(level)[0], model.lower_order_costs(level)
        spare, lower_spare = _spare_masses(model, level, lower_costs)
        probabilities, lower = np.exp(-model.costs[level]), np.exp(-lower_costs)
        new_backoff = np.log((lower_spare + lower) / (spare + probabilities))
        with np.errstate(invalid="ignore"):  # An impossible n-gram loses nothing.
            of_word = np.nan_to_num(
                probabilities * (lower_costs + new_backoff - model.costs[level])
            )
        of_others = spare * (new_backoff - np.log(lower_spare / spare))
        losses[level] = chances[histories] * (of_word + of_others)
        chances[level] *= chances[histories]
    for level in reversed(model.levels[2:]):
        np.maximum.at(losses, model.parts(level)[0], losses[level].copy())
    return losses


def _spare_masses(model: NgramModel, level: slice, lower_costs: np.ndarray) -> list[np.ndarray]:
    """What each n-gram's history leaves to words without an n-gram, here and one order lower."""
    histories = model.parts(level)[0]
    return [
        (1 - np.bincount(histories, np.exp(-costs))).clip(min=_LEAST_MASS)[histories]
        for costs in (model.costs[level], lower_costs)
    ]
