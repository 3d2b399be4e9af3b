import torch
from torch.testing import assert_close

from adapt.kernels.mixtures.pair_scoring import pair_scores, reference_pair_scores
from adapt.kernels.statistics.sparse_products import reference_sparse_products, sparse_products
from tests.toys import random_mixtures


def assert_same_with_gradients(found, expected, inputs):
    assert_close(found, expected, atol=1e-3, rtol=1e-4)
    probe = torch.randn_like(expected)
    both = (torch.autograd.grad(x, inputs, probe, retain_graph=True) for x in (found, expected))
    assert_close(*both, atol=3e-3, rtol=1e-3)


def test_pair_scores_are_entries_of_the_full_matrix():
    mixtures, frames = random_mixtures(pool=6), torch.randn(9, 3, requires_grad=True)
    inputs = frames, mixtures.gaussians.means.requires_grad_(), mixtures.weights.requires_grad_()
    rows, states = torch.randint(9, (40,)), torch.randint(4, (40,))
    expected = mixtures.log_likelihoods(frames)[rows, states]
    for form in (pair_scores, reference_pair_scores):
        assert_same_with_gradients(form(mixtures.packed(), frames, rows, states), expected, inputs)


def test_sparse_products_equal_dense_ones():
    matrices, vectors = torch.randn(6, 4, 3, requires_grad=True), torch.randn(5000, 4)
    chosen, weights = torch.randint(5, (5000, 3)), torch.randn(5000, 3).relu()
    expected = torch.einsum("tk,tm,tkmd->td", weights, vectors, matrices[chosen])
    for form in (sparse_products, reference_sparse_products):
        assert_same_with_gradients(form(matrices, vectors, chosen, weights), expected, matrices)
