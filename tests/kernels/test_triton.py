"""The Triton kernels: in the interpreter without a GPU, and on the device with one."""

import logging
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from adapt.hmm.speaker_streams import SpeakerStream
from adapt.kernels.core import dispatch
from adapt.kernels.core.packing import PackedMixtures
from adapt.kernels.mixtures import scoring
from adapt.kernels.mixtures.scoring import fused_state_scores, reference_state_scores
from adapt.kernels.networks import transducer_sums
from adapt.kernels.search import token_rounds, viterbi
from adapt.kernels.search.lattice_sums import Arcs, path_sums, reference_path_sums
from adapt.kernels.solvers import row_updates
from adapt.search.alignment import transcript_graphs
from adapt.search.batch_alignment import UNALIGNED, align_together
from tests.search.test_batch_search import assert_same_paths
from tests.search.test_decoder import EXACT, random_graph
from tests.search.test_lattices import HMM, LEXICON
from tests.toys import random_mixtures

pytest.importorskip("triton")
_INTERPRETED = pytest.mark.skipif(torch.cuda.is_available(), reason="the GPU runs the kernels")
DEVICES = [pytest.param("cpu", marks=_INTERPRETED), pytest.param("cuda", marks=pytest.mark.gpu)]


@pytest.fixture(autouse=True)
def failed(monkeypatch):
    monkeypatch.setattr(dispatch, "_triton_failed", event := threading.Event())
    return event


@pytest.fixture(params=DEVICES)
def device(request, failed):
    yield request.param
    assert not failed.is_set(), "the torch form stood in for the kernel"


def scores_and_gradients(kernel, mixtures, frames, states):
    packed = mixtures.packed()
    inputs = [x.detach().requires_grad_() for x in (frames, packed.projection, packed.log_weights)]
    scores = kernel(packed._replace(projection=inputs[1], log_weights=inputs[2]), inputs[0], states)
    pull = torch.arange(scores.numel()).view_as(scores).sin().to(scores)
    return [x.cpu().float() for x in (scores, *torch.autograd.grad(scores, inputs, pull))]


@pytest.mark.parametrize(("pool", "length"), [(None, 70), (50, 1)])
def test_scores_and_their_gradients_match_the_reference(device, pool, length):
    mixtures = random_mixtures(torch.randint(1, 6, (45,)).tolist(), 9, pool)
    frames, states = 3 * torch.randn(length, 9), torch.randperm(45)[:37]
    found = scores_and_gradients(
        fused_state_scores, *(x.to(device) for x in (mixtures, frames, states))
    )
    expected = scores_and_gradients(
        reference_state_scores, mixtures.cpu().double(), frames.double(), states
    )
    assert_close(found, expected, atol=2e-3, rtol=1e-3)


@pytest.mark.parametrize("kernel", ["triton", "torch"])
def test_batched_alignment_finds_the_paths_of_beam_search(device, monkeypatch, kernel):
    monkeypatch.setattr(viterbi, "use_triton", lambda *_, **__: kernel == "triton")
    monkeypatch.setattr("adapt.kernels.search.viterbi_cuda.BLOCK", 16)
    said = ["BEE"], ["A", "AB", "BEE"], ["BA", "BA", "UNKNOWN"], [], ["A"]
    graphs, lengths = transcript_graphs(HMM, LEXICON, said), [19, 4, 6, 2]
    scores = 5 * torch.randn(sum(lengths), len(HMM.stay))
    found = align_together(
        graphs, 1, lambda of_utterance, states: of_utterance[:, states], scores.to(device), lengths
    )
    paths = found.cpu().split(lengths)
    assert [bool((path == UNALIGNED).all()) for path in paths] == [False, True, False, False]
    for index in (1, 3, 4):
        graph, single = graphs[index], scores.split(lengths)[index - 1]
        expected = graph.contexts[graph.path(single[:, graph.states])]
        np.testing.assert_array_equal(graphs.shapes.contexts[paths[index - 1]], expected)


def test_speakers_scores_match_the_reference(device, monkeypatch):
    mixtures, speakers = random_mixtures((2, 1, 4, 3), 5, 7), torch.randint(3, (20,))
    by_speaker = torch.randn(3, 7, 5), torch.rand(3, 10)
    stream = SpeakerStream(mixtures, torch.randn(20, 5), torch.ones(20), *by_speaker)
    expected = scoring.speakers_scores(stream.packed(), 3, stream.frames, speakers)
    monkeypatch.setattr(scoring, "use_triton", lambda *_, **__: True)
    packed = PackedMixtures(*(x.to(device) for x in stream.packed()[:4]), mixtures.widest)
    found = scoring.speakers_scores(packed, 3, stream.frames.to(device), speakers.to(device))
    assert_close(found.cpu(), expected, atol=2e-3, rtol=1e-3)


def test_the_batched_beam_search_finds_the_paths_of_the_cpu(device, monkeypatch):
    monkeypatch.setattr(token_rounds, "use_triton", lambda *_, **__: True)
    monkeypatch.setattr("adapt.kernels.search.token_rounds_cuda.BLOCK", 32)
    graph = random_graph(np.random.default_rng(0), 9, 50)
    assert_same_paths(graph, EXACT, 3 * torch.randn(7, 3).to(device), [4, 0, 3])


@pytest.mark.parametrize("moves", [[(1, 0), (0, 1)], [(1, 0), (3, 0), (0, 1), (2, 1)]])
def test_a_transducers_path_totals_are_those_of_the_other_forms(device, moves):
    arriving, moves = torch.randn(2, 7, 5, len(moves), dtype=torch.float64), torch.tensor(moves)
    arriving[:, 3, 2] = -torch.inf
    expected = transducer_sums.path_totals(arriving, moves)
    given = arriving.to(device), moves.to(device)
    found = dispatch.with_triton("networks.transducer_sums.path_totals", None, *given)
    assert_close(found.cpu(), expected, atol=1e-5, rtol=0)
    assert_close(transducer_sums.reference_path_totals(*given).cpu(), expected)


def random_arcs():
    """Two lattices. Some nodes are dead ends, and some have more arcs than fit in a block."""
    parts = [
        torch.randint(size, (count, 2)).sort().values + first
        for first, size, count in ((0, 9, 25), (9, 4, 150))
    ]
    pairs = torch.cat([*parts, torch.tensor([[0, 8]])]).int()
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    sources, targets = pairs[pairs[:, 0].argsort()].T.contiguous()
    scores, gains = torch.randn(2, len(sources), dtype=torch.float64)
    return Arcs(
        sources,
        targets,
        3 * scores - 1e4 * (targets - sources),
        gains,
        torch.tensor([0, 9, 13]),
        13,
        8,
    )


@pytest.mark.parametrize("kernel", ["triton", "torch"])
def test_lattice_sums_match_the_compiled_walk(device, kernel):
    from adapt.kernels.search import lattice_sums_cuda as lattice_sums

    arcs = random_arcs()
    moved = Arcs(*(x.to(device) for x in arcs[:5]), *arcs[5:])
    found = (lattice_sums.path_sums if kernel == "triton" else reference_path_sums)(moved)
    assert_close(found.cpu(), path_sums(arcs), atol=1e-5, rtol=0)


@pytest.mark.parametrize("columns", [5, 6])
def test_row_updates_match_the_compiled_loop(device, monkeypatch, columns):
    roots = torch.randn(2, 5, columns, 20, dtype=torch.float64)
    inputs = (roots @ roots.mT).inverse(), 9 * roots[..., 0], torch.tensor([20.0, 7.0]).double()
    expected = row_updates.maximise_rows(*inputs, 3)
    monkeypatch.setattr(row_updates, "use_triton", lambda *_, **__: True)
    assert_close(row_updates.maximise_rows(*(x.to(device) for x in inputs), 3).cpu(), expected)


def test_a_failure_gives_one_warning_and_the_torch_form(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "adapt.kernels.mixtures.scoring_cuda", None)
    arguments = random_mixtures(), torch.randn(5, 3), torch.arange(4)
    with caplog.at_level(logging.WARNING):
        found = [scores_and_gradients(fused_state_scores, *arguments) for _ in range(2)]
    assert_close(found, [scores_and_gradients(reference_state_scores, *arguments)] * 2)
    assert caplog.text.count("Triton cannot be used") == 1


def test_every_kernel_compiles_for_ampere_and_hopper(tmp_path):
    variables = {**os.environ, "TRITON_INTERPRET": "0", "TRITON_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, str(Path(__file__).with_name("compile_kernels.py"))]
    lines = subprocess.check_output(command, env=variables, text=True).splitlines()
    kernels = "fill_scores", "add_gradients", "search", "walk", "sweep_rows", "offer"
    kernels += ("sweep_diagonals",)
    assert lines == [f"{name} sm_{arch}" for name in kernels for arch in (80, 90)]
