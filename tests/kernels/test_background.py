import pytest
import torch
from torch.testing import assert_close

from adapt.kernels.core.triangles import from_triangle, to_triangle
from adapt.kernels.mixtures.background import best_columns, expected_moments


def compiled_and_dense(count, size, gaussians, level=0):
    """On a grid of eighths the scores are exact in float32, so only the sums can differ."""
    frames, projection = (
        (8 * torch.randn(shape)).round() / 8 for shape in ((count, size), (2 * size + 1, gaussians))
    )
    projection[-1] += level
    dense = expected_moments(frames.double(), projection.double())
    return expected_moments(frames, projection), dense


@pytest.mark.parametrize("level", [-100, 0, 100])
@pytest.mark.parametrize("sizes", [(0, 2, 3), (7, 1, 1), (300, 5, 37), (300, 16, 64)])
def test_expected_moments_match_the_dense_products(level, sizes):
    assert_close(*compiled_and_dense(*sizes, level), atol=1e-4, rtol=1e-5)


@pytest.mark.parametrize("level", [-100, 0, 100])
def test_expected_moments_add_up_over_several_float32_blocks(level):
    assert_close(*compiled_and_dense(9001, 5, 150, level), atol=2e-3, rtol=1e-4)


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
