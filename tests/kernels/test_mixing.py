import pytest
import torch
from torch.testing import assert_close

from adapt.kernels.mixtures.mixing import mixed_rows


@pytest.mark.parametrize("gradient", [False, True])
@pytest.mark.parametrize(("gaussians", "width"), [(1, 1), (70, 37)])
def test_rows_are_mixed_by_the_softmax_of_the_counted_frames(gaussians, width, gradient):
    scores, table = 10 * torch.randn(50, gaussians) - 200, torch.randn(gaussians, width)
    counted = torch.rand(50) < 0.7
    expected = scores.double().softmax(1) @ table.double() * counted[:, None]
    found = mixed_rows(scores.requires_grad_(gradient), table, counted)
    assert_close(found.double(), expected, atol=1e-4, rtol=1e-4)
