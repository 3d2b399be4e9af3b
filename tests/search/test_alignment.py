from dataclasses import replace

import numpy as np
import pytest
import torch

from adapt.hmm.tree import LEFT, RIGHT
from adapt.kernels.mixtures.scoring import PackedScorer
from adapt.search import batch_alignment
from adapt.search.alignment import TranscriptGraph, TranscriptGraphs, transcript_graphs
from adapt.search.batch_alignment import align
from tests.search.test_lattices import HMM, LEXICON
from tests.toys import random_mixtures

SAID = ["A", "AB", "BEE"], [], ["BA", "UNKNOWN"] * 20, ["A"]


@pytest.mark.parametrize("dimension", [3, 9])
def test_scoring_on_demand_finds_the_path_of_scoring_everything(dimension, monkeypatch):
    mixtures = random_mixtures(torch.randint(1, 6, (len(HMM.stay),)).tolist(), dimension)
    graphs = transcript_graphs(HMM, LEXICON, SAID)
    frames = [torch.randn(length, dimension) for length in (700, 33, 900, 5)]
    expected = align(graphs, mixtures.log_likelihoods, frames)
    monkeypatch.setattr(TranscriptGraph, "path", None)
    monkeypatch.setattr(batch_alignment, "_BEAMS", np.float32([30, np.inf]))
    for found, wanted in zip(
        align(graphs, PackedScorer(mixtures.packed()), frames), expected, strict=True
    ):
        np.testing.assert_array_equal(found, wanted)


def test_only_the_utterances_that_are_too_short_are_not_aligned():
    scorer = PackedScorer(random_mixtures([2] * len(HMM.stay), 3).packed())
    frames = [torch.randn(length, 3) for length in (2, 0, 400, 9)]
    found = align(transcript_graphs(HMM, LEXICON, SAID), scorer, frames)
    assert [None if path is None else len(path) for path in found] == [None, None, 400, 9]


def test_a_graph_is_the_same_alone_and_in_a_batch():
    order = [2, 0, 3, 2, 1]
    chosen = transcript_graphs(HMM, LEXICON, SAID).shapes.chosen(order)
    for index, graph in zip(order, TranscriptGraphs.of(chosen, HMM), strict=True):
        (alone,) = transcript_graphs(HMM, LEXICON, [SAID[index]])
        np.testing.assert_array_equal(graph.contexts, alone.contexts)
        np.testing.assert_array_equal(graph.graph.arcs, alone.graph.arcs)
        np.testing.assert_array_equal(graph.graph.final_costs, alone.graph.final_costs)


def test_the_edge_of_an_utterance_may_have_an_id_that_no_phone_has():
    hmm = replace(HMM, edge=HMM.phones.id_count)
    (graph,) = transcript_graphs(hmm, LEXICON, [["AB"]])
    frames = 2 * hmm.topology.speech_states  # no room for a pause
    contexts = graph.contexts[graph.path(torch.zeros(frames, len(graph.states)))]
    assert contexts[0, LEFT] == contexts[-1, RIGHT] == hmm.edge


def test_a_device_takes_runs_that_fit_and_leaves_what_is_too_long_alone(monkeypatch):
    graphs = transcript_graphs(HMM, LEXICON, [["A"]] * 6)
    monkeypatch.setattr(batch_alignment, "_MOST_CELLS", 20 * len(graphs[0].contexts))
    groups = batch_alignment._groups(graphs, [10, 5, 10, 21, 0, 0])
    assert [(group.start, group.stop) for group in groups] == [(0, 2), (2, 3)]
