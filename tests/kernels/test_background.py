import pytest
import torch
from torch.testing import assert_close

from adapt.kernels.background import best_columns, expected_moments
from adapt.kernels.triangles import from_triangle, to_triangle


@pytest.mark.parametrize("level", [-100, 0, 100])
@pytest.mark.parametrize(
    ("count", "size", "gaussians"), [(0, 2, 3), (7, 1, 1), (300, 16, 64), (9001, 5, 150)]
)
def test_expected_moments_match_the_dense_products(level, count, size, gaussians):
    frames, projection = torch.randn(count, size), torch.randn(2 * size + 1, gaussians)
    projection[-1] += level
    assert_close(
        expected_moments(frames, projection),
        expected_moments(frames.double(), projection.double()),
        atol=2e-3,
        rtol=1e-4,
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
