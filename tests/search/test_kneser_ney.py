import math
import random
from itertools import product

import numpy as np
import pytest

from adapt.search.kneser_ney import estimate_kneser_ney, pruned
from adapt.search.ngram import ROOT
from tests.search.ngram_tables import sentence_cost, tables_of

VOCABULARY = ("<s>", "</s>", "<unk>", *(f"w{n}" for n in range(3000)))
# KenLM's `lmplz -o ORDER --vocab_pad 3002 --discount_fallback` on sentences(1500, 0),
# and then its `query` on sentences(100, 1).
KENLM_PERPLEXITIES = {2: 426.3621, 3: 429.0079, 4: 434.0814}


def sentences(count, seed):
    """Common words and rare ones, each of which leans on the one before."""
    draw, found = random.Random(seed).random, []
    for _ in range(count):
        words = [0]
        while len(words) == 1 or draw() > 0.15:
            words.append((int(2800 ** draw()) + words[-1] * (draw() < 0.3)) % 2800)
        found.append([f"w{word}" for word in words[1:]])
    return found


def estimate(text, order):
    numbers = {word: number for number, word in enumerate(VOCABULARY)}
    stream = [numbers[word] for sentence in text for word in ("<s>", *sentence, "</s>")]
    return estimate_kneser_ney(np.array(stream), VOCABULARY, order)


def perplexity(model, text):
    tables = tables_of(model)
    costs = sum(sentence_cost(*tables, sentence) for sentence in text)
    return math.exp(costs / sum(len(sentence) + 1 for sentence in text))


def distributions(model, histories):
    pairs = np.array(list(product(histories, range(len(VOCABULARY))))).T
    return np.exp(-model.advance(*pairs)[0]).reshape(len(histories), -1)


@pytest.mark.parametrize("order", KENLM_PERPLEXITIES)
def test_perplexity_is_that_of_kenlm(order):
    ours = perplexity(estimate(sentences(1500, 0), order), sentences(100, 1))
    assert ours == pytest.approx(KENLM_PERPLEXITIES[order], rel=1e-5)


@pytest.mark.parametrize(
    ("count", "order", "most"), [(1, 9, 5), (2, 1, 0), (60, 4, 0), (60, 4, 200)]
)
def test_every_history_has_a_distribution_also_after_pruning(count, order, most):
    whole = estimate(sentences(count, 0), order)
    small = pruned(whole, most)
    assert small.longer_count == most
    assert tables_of(small)[0].items() <= tables_of(whole)[0].items()
    for model in (whole, small):
        chances = distributions(model, [ROOT, *np.flatnonzero(model.backoff_costs)[::11]])
        np.testing.assert_allclose(chances.sum(1), 1)
        assert (chances[:, 1:] > 0).all()


def test_pruning_keeps_the_bigrams_whose_loss_would_add_the_most_entropy():
    model = estimate(sentences(25, 0), 2)
    unigram, losses = distributions(model, [ROOT])[0], {}
    histories, words = model.parts(model.levels[1])
    for node, history, word in zip(
        range(model.levels[1].start, 10**6), histories, words, strict=False
    ):
        before, others = distributions(model, [history])[0], words[histories == history]
        others = others[others != word]
        after = unigram * (1 - before[others].sum()) / (1 - unigram[others].sum())
        after[others] = before[others]
        divergence = (before[1:] * np.log(before[1:] / after[1:])).sum()
        losses[model.ngrams([node])[0]] = unigram[max(history - 1, 1)] * divergence
    kept = [ngram for ngram in tables_of(pruned(model, 40))[0] if len(ngram) == 2]
    assert sorted(map(losses.get, kept)) == pytest.approx(sorted(losses.values())[-40:])
