import pytest
import torch
from torch.testing import assert_close

from adapt.kernels.core.triangles import to_triangle
from adapt.kernels.solvers.positive_systems import gaussian_moments, solve


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("count", "size"), [(0, 3), (1, 1), (8, 7), (19, 30)])
def test_solutions_and_moments_are_those_of_the_inverse(count, size, compiled):
    halves, right = torch.randn(count, size, 4), torch.randn(count, 3, size)
    triangles = to_triangle(matrices := halves @ halves.mT).requires_grad_(not compiled)
    inverses = (matrices.double() + 0.5 * torch.eye(size)).inverse()
    expected = right.double() @ inverses
    assert_close(solve(triangles, 0.5, right), expected)

    means, moments = gaussian_moments(triangles, 0.5, right[:, 0])
    assert_close(means, expected[:, 0])
    assert_close(moments, to_triangle(inverses + means[:, :, None] * means[:, None]).float())


def test_a_triangle_of_another_size_is_refused():
    with pytest.raises(IndexError, match="triangle"):
        solve(torch.ones(2, 5), 1, torch.ones(2, 1, 3))
