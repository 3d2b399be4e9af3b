import pytest
import torch
from torch.testing import assert_close

from adapt.kernels.background import best_columns, expected_sums, reference_expected_sums
from adapt.kernels.triangles import from_triangle, to_triangle


@pytest.mark.parametrize("level", [-100, 0, 100])
def test_expected_sums_match_the_dense_product(level):
    joint, values = level + 8 * torch.randn(300, 37), torch.randn(300, 5)
    assert_close(
        expected_sums(joint.clone(), values),
        reference_expected_sums(joint, values),
        atol=1e-4,
        rtol=1e-5,
    )


@pytest.mark.parametrize("count", [1, 4, 20])
def test_best_columns_are_those_of_topk(count):
    scores = torch.randn(50, 20)
    scores[0, 1:] = -torch.inf
    found = best_columns(scores, count)
    assert scores.gather(1, found).equal(scores.topk(count).values)
    assert len(found[0].unique()) == count


def test_a_symmetric_matrix_comes_back_from_its_triangle():
    matrices = (halves := torch.randn(2, 3, 5, 5)) + halves.mT
    assert to_triangle(matrices).shape == (2, 3, 15)
    assert from_triangle(to_triangle(matrices)).equal(matrices)
