import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from adapt.errors import AdaptError
from adapt.formats.kaldi import read_graph
from adapt.search.decoder import Decoder
from adapt.search.graph import NO_FRAME, Graph, make_arcs

EXACT = Decoder(lm_weight=2, beam=math.inf, max_active=10**6)


def random_graph(random, states, arcs):
    sources, targets = random.integers(states, size=(2, arcs))
    labels = random.integers(NO_FRAME, 3, arcs)
    labels[(labels == NO_FRAME) & (sources >= targets)] = 0  # Free arcs form no cycle.
    finals = np.where(random.random(states) < 0.5, random.random(states), np.inf)
    typed = make_arcs(targets, labels, random.normal(size=arcs), np.arange(arcs))
    return Graph.from_arcs(sources, typed, finals, 0)


def every_path(graph, scores, state=0):
    """(cost, words) of each complete path."""
    if len(scores) == 0 and graph.final_costs[state] < np.inf:
        yield graph.final_costs[state], []
    for target, label, cost, word in graph.arcs[graph.sources == state].tolist():
        if label == NO_FRAME or len(scores):
            acoustic, rest = (0, scores) if label == NO_FRAME else (scores[0, label], scores[1:])
            for onward, words in every_path(graph, rest, target):
                yield cost - acoustic / 2 + onward, [word, *words]


def path_cost(graph, path, scores):
    acoustic = scores[np.arange(len(scores)), path.frame_arcs["label"]].sum()
    last = path.arcs["target"][-1] if len(path.arcs) else graph.start
    return path.arcs["cost"].sum() - acoustic / 2 + graph.final_costs[last]


@settings(max_examples=200)
@given(seed=st.integers(0, 10**6), length=st.integers(0, 4))
def test_an_unpruned_search_finds_the_best_of_all_paths(seed, length):
    random = np.random.default_rng(seed)
    graph, scores = random_graph(random, 5, 12), random.normal(size=(length, 3))
    paths, found = list(every_path(graph, scores)), EXACT(graph, torch.from_numpy(scores))
    assert found.complete == bool(paths)
    if paths:
        assert path_cost(graph, found, scores) == pytest.approx(min(paths)[0], abs=1e-4)
        assert found.words.tolist() in [words for _, words in paths]


def test_a_long_search_survives_trellis_compaction():
    random = np.random.default_rng(0)
    graph, scores = random_graph(random, 60, 400), random.normal(size=(3000, 3))
    arcs, sources = graph.arcs, graph.sources
    free, costs = arcs["label"] == NO_FRAME, np.where(np.arange(60) == 0, 0.0, np.inf)
    for frame in [*scores, None]:
        for _ in range(12):
            np.minimum.at(costs, arcs["target"][free], (costs[sources] + arcs["cost"])[free])
        if frame is not None:
            offers = costs[sources] + arcs["cost"] - frame[arcs["label"]] / 2
            costs = np.full(60, np.inf)
            np.minimum.at(costs, arcs["target"][~free], offers[~free])
    found = EXACT(graph, torch.from_numpy(scores))
    assert path_cost(graph, found, scores) == pytest.approx((costs + graph.final_costs).min(), 1e-5)


@pytest.mark.parametrize("narrow", [Decoder(1, beam=3), Decoder(1, max_active=1)])
def test_pruning_drops_a_path_that_starts_badly(narrow):
    arcs = make_arcs(np.array([1, 2, 3, 3]), 0, np.array([0, 5, 9, 0]), np.array([7, 8, -1, -1]))
    graph = Graph.from_arcs(np.array([0, 0, 1, 2]), arcs, np.array([np.inf] * 3 + [0]), 0)
    assert Decoder(1)(graph, torch.zeros(2, 1)).words.tolist() == [8]
    assert narrow(graph, torch.zeros(2, 1)).words.tolist() == [7]


def test_with_kaldis_model_and_graph_it_finds_kaldis_words(kaldi):
    model = kaldi.first_pass_model
    graph = read_graph(kaldi.folder / "graph" / "HCLG.fst", model)
    o, oh = 58, 61  # Homophones of equal cost: either is a best path.
    for key, words in kaldi.integers("best_words.txt").items():
        path = Decoder(12, beam=20)(graph, model.mixtures.log_likelihoods(kaldi.features[key]))
        found = torch.from_numpy(path.words + 1)
        assert found.where(found != oh, o).tolist() == words.where(words != oh, o).tolist()


def test_scores_too_narrow_for_the_graph_are_refused():
    with pytest.raises(AdaptError, match=r"shape \(T, 3\)"):
        EXACT(random_graph(np.random.default_rng(0), 5, 30), torch.zeros(4, 2))
