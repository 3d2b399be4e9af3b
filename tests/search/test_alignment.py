import numpy as np
import pytest
import torch

from adapt.search.alignment import transcript_graph
from tests.search.test_lattices import HMM, LEXICON
from tests.toys import random_mixtures


@pytest.mark.parametrize("dimension", [3, 9])
def test_scoring_on_demand_finds_the_path_of_scoring_everything(dimension):
    mixtures = random_mixtures(torch.randint(1, 6, (len(HMM.stay),)).tolist(), dimension)
    graph, frames = transcript_graph(HMM, LEXICON, ["A", "AB", "BEE"]), torch.randn(700, dimension)
    expected = graph.align(mixtures.log_likelihoods(frames)[:, graph.states])
    np.testing.assert_array_equal(graph.align_frames(mixtures.packed(), frames), expected)
    assert graph.align_frames(mixtures.packed(), frames[:2]) is None
