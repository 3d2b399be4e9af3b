import pytest
import torch
from torch.nn.functional import one_hot
from torch.testing import assert_close

from adapt.kernels.solvers.row_updates import maximise_rows, reference_maximise_rows
from adapt.kernels.statistics.sums import cross_sum, gather_sum, outer_sum, scatter_sum

# Asking for gradients selects the torch form of a kernel.
both_forms = pytest.mark.parametrize("gradients", [False, True])


@both_forms
def test_sparse_sums_are_matrix_products(gradients):
    rows, weights = torch.randint(7, (50, 3)), torch.rand(50, 3, requires_grad=gradients)
    dense = torch.zeros(50, 7).double().scatter_add(1, rows, weights.double())
    values, table = torch.randn(50, 4), torch.randn(7, 4)
    assert_close(scatter_sum(values, rows, weights, 7), dense.T @ values.double())
    assert_close(gather_sum(table, rows, weights), dense @ table.double())


@both_forms
@pytest.mark.parametrize("length", [0, 1, 9000])
def test_grouped_products_with_shuffled_unequal_and_empty_groups(gradients, length):
    groups = torch.tensor([0, 2, 2, 2, 2, 2, 3])[torch.randint(7, (length,))]
    vectors = torch.randn(length, 3, dtype=torch.float64, requires_grad=gradients)
    weights, member = torch.rand(length, 2).double(), one_hot(groups, 5).double()
    expected = torch.einsum("tg,tk,ti,tj->gkij", member, weights, vectors, vectors)
    assert_close(outer_sum(vectors, weights, groups, 5), expected)
    expected = torch.einsum("tg,tk,ti->gki", member, weights, vectors)
    assert_close(cross_sum(weights, vectors, groups, 5), expected)


def test_rows_out_of_range_are_refused_before_the_compiled_loop():
    with pytest.raises(IndexError):
        gather_sum(torch.ones(2, 2), torch.tensor([[2]]), torch.ones(1, 1))


@pytest.mark.parametrize("kernel", [maximise_rows, reference_maximise_rows])
def test_row_updates_reach_a_stationary_point(kernel):
    roots = torch.randn(3, 4, 5, 30).double()
    quadratic, linear = roots @ roots.mT, 10 * torch.randn(3, 4, 5).double()
    counts = torch.tensor([10.0, 30.0, 5.0]).double()
    w = kernel(quadratic.inverse(), linear, counts, 500).requires_grad_()
    objective = (counts * w[..., :4].slogdet().logabsdet).sum() + (w * linear).sum()
    objective -= torch.einsum("sdi,sdij,sdj->", w, quadratic, w) / 2
    assert torch.autograd.grad(objective, w)[0].abs().max() < 1e-6
