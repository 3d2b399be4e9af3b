"""The search that stays on the device, against the one on the CPU."""

from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from adapt.formats.kaldi import read_graph
from adapt.recipes.gmm.device_search import DeviceSearch
from adapt.search import Decoder, LatticeDecoder, batch_search
from adapt.search.batch_lattices import batch_lattices
from adapt.search.batch_search import BatchSearch
from adapt.search.graph import Graph, make_arcs
from tests.fake_cuda import without_triton
from tests.pretend_cuda import CUDA, PretendCuda
from tests.search.test_decoder import EXACT, random_graph
from tests.search.test_lattices import HMM, SEARCH, along, cost, graph, paths  # noqa: F401

CPU = torch.device("cpu")


def assert_same_paths(graph, decoder, scores, lengths, search=None):  # noqa: F811
    found = (search or BatchSearch(graph, decoder, scores.device))(scores, lengths)
    for of_utterance, path in zip(scores.split(lengths), found, strict=True):
        expected = decoder(graph, of_utterance)
        assert path.complete == expected.complete
        assert sorted(path.words) == sorted(expected.words)  # Loops in another order cost the same.


@given(seed=st.integers(0, 10**6), lengths=st.lists(st.integers(0, 6), min_size=1, max_size=4))
def test_it_finds_the_paths_of_the_cpu_search(seed, lengths):
    random = np.random.default_rng(seed)
    scores = torch.from_numpy(random.normal(size=(sum(lengths), 3)))
    assert_same_paths(random_graph(random, 6, 14), EXACT, scores, lengths)


def test_it_takes_more_room_and_smaller_groups_where_it_must(monkeypatch):
    monkeypatch.setattr(batch_search, "_MOST_BYTES", 50_000)
    dense = random_graph(np.random.default_rng(0), 30, 300)
    (search := BatchSearch(dense, EXACT, CPU)).rooms = [2, 1]
    assert len(list(search._groups([9, 3, 9, 5], 8))) > 1
    assert_same_paths(dense, EXACT, torch.randn(26, 3), [9, 3, 9, 5], search)


@pytest.mark.parametrize("narrow", [Decoder(1, beam=3), Decoder(1, max_active=1)])
def test_pruning_drops_a_path_that_starts_badly(narrow):
    arcs = make_arcs(np.array([1, 2, 3, 3]), 0, np.array([0, 5, 9, 0]), np.array([7, 8, -1, -1]))
    forked = Graph.from_arcs(np.array([0, 0, 1, 2]), arcs, np.array([np.inf] * 3 + [0]), 0)
    for decoder, word in ((Decoder(1), 8), (narrow, 7)):
        assert BatchSearch(forked, decoder, CPU)(torch.zeros(2, 1), [2])[0].words.tolist() == [word]


def test_on_kaldis_graph_and_real_speech_it_gives_the_same_words(kaldi):
    model, frames = kaldi.first_pass_model, list(kaldi.features.values())[::4]
    hclg, decoder = read_graph(kaldi.folder / "graph" / "HCLG.fst", model), Decoder(12, 13, 500)
    scores, lengths = model.mixtures.log_likelihoods(torch.cat(frames)), list(map(len, frames))
    found = BatchSearch(hclg, decoder, CPU)(scores, lengths)
    o, oh = 57, 60  # Homophones of equal cost.
    for of_utterance, path in zip(scores.split(lengths), found, strict=True):
        words = (
            np.where(x.words == oh, o, x.words).tolist()
            for x in (path, decoder(hclg, of_utterance))
        )
        assert next(words) == next(words) != []


@pytest.mark.parametrize("beam", [1.5, 3.5])
def test_its_lattices_hold_the_sentences_of_the_cpus_at_their_costs(graph, beam):  # noqa: F811
    def sentences(lattice, scores):
        ranked = sorted(paths(lattice), key=lambda path: -cost(lattice, path, scores))
        assert all(len(along(lattice, path)) == len(scores) for path in ranked)
        return {tuple(along(lattice, x, "words")): cost(lattice, x, scores) for x in ranked}

    lengths, decoder = [8, 3, 11], LatticeDecoder(SEARCH, beam, 1000)
    scores, search = torch.randn(22, len(HMM.stay)), BatchSearch(graph.graph, SEARCH, CPU)
    lattices = batch_lattices(search, decoder, scores, lengths, HMM.first_states)
    near = 0
    for of_utterance, lattice in zip(scores.split(lengths), lattices, strict=True):
        found = sentences(lattice, of_utterance)
        expected = sentences(decoder(graph.graph, of_utterance, HMM.first_states), of_utterance)
        for words, total in expected.items():
            if total < min(expected.values()) + beam:
                assert found[words] == pytest.approx(float(total), abs=1e-3)
                near += 1
    assert near > 2 * beam


def test_no_path_gives_no_lattice():
    short = Graph.from_arcs(np.array([0]), make_arcs(np.array([1]), 0, 0.0, 0), np.zeros(2), 0)
    search, decoder = BatchSearch(short, EXACT, CPU), LatticeDecoder(EXACT)
    found = batch_lattices(search, decoder, torch.zeros(3, 1), [2, 1], np.array([5]))
    assert found[0] is None
    assert found[1].phones.tolist() == [5]


def test_its_waits_and_launches_do_not_grow_with_the_utterances(graph):  # noqa: F811
    def counts(count):
        with without_triton(), PretendCuda() as mode:
            search, scores = BatchSearch(graph.graph, SEARCH, CUDA), torch.zeros(5 * count, 30)
            search.rooms = [len(graph.graph.arcs)] * 2
            search(scores.to(CUDA), [5] * count)
            decoder = LatticeDecoder(SEARCH, 0.1)
            batch_lattices(search, decoder, scores.to(CUDA), [5] * count, HMM.first_states)
        return mode.operations, mode.waits

    assert counts(2) == counts(7)
    assert counts(2)[1] < 15


@pytest.mark.parametrize("slow", ["alone", "together"])
def test_the_first_batch_decides_where_to_search(graph, monkeypatch, slow):  # noqa: F811
    def way(name, result):
        def run(*_):
            calls.append(name)
            return result

        return run

    calls, chooser = [], DeviceSearch(graph.graph, SEARCH)
    monkeypatch.setattr("time.perf_counter", lambda: calls.count(slow))
    ways = way("alone", "CPU"), way("together", ["GPU"])
    assert chooser(torch.zeros(9, 30), [9], *ways) == ["GPU" if slow == "alone" else "CPU"]
    calls.clear()
    chooser(torch.zeros(9, 30), [9], *ways)
    assert len(calls) == 1
    assert slow not in calls


def test_a_graph_with_a_cycle_of_free_arcs_is_searched_on_the_cpu():
    arcs = make_arcs(np.array([1, 0, 1]), np.array([-1, -1, 0]), 1.0, np.array([-1, -1, 4]))
    cyclic = Graph.from_arcs(np.array([0, 1, 1]), arcs, np.zeros(2), 0)
    search = DeviceSearch(cyclic, EXACT)
    (path,) = search(torch.zeros(1, 1), [1], partial(EXACT, cyclic), BatchSearch.__call__)
    assert path.words.tolist() == [4]
