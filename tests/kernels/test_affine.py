"""The compiled forms of CMLLR's sums and of the ascent in a basis, against float64 torch."""

import pytest
import torch
from torch.testing import assert_close

from adapt.kernels.solvers.basis_steps import ascend, reference_ascend
from adapt.kernels.solvers.row_updates import maximise_rows, reference_maximise_rows
from adapt.kernels.statistics.sums import affine_sums

COUNTS = torch.tensor([5000, 0, 130, 40])


def both_sums(offset):
    groups = torch.repeat_interleave(COUNTS)[torch.randperm(COUNTS.sum())]
    frames = torch.randn(len(groups), 5) @ (torch.eye(5) + 0.4 * torch.randn(5, 5)) + offset
    table, rows = torch.rand(9, 10) + 0.5, torch.randint(9, (len(groups), 2))
    weights = torch.randn(len(groups), 2).softmax(1)
    return [affine_sums(x, table, rows, weights, groups, 4) for x in (frames, frames.double())]


def test_sums_keep_the_spread_of_frames_far_from_the_origin():
    def spread(quadratic):
        first = quadratic[[0, 2, 3], :, -1:]
        return (quadratic[[0, 2, 3]] - first.mT * first / first[..., -1:]) / first[..., -1:]

    found, expected = both_sums(300)
    assert_close(found, expected, rtol=1e-5, atol=0)
    assert_close(spread(found[1]), spread(expected[1]), rtol=0, atol=1e-4)


@pytest.mark.parametrize("prior", [0.0, 30.0])
def test_the_ascent_takes_the_same_steps(prior):
    basis = torch.linalg.qr(torch.randn(30, 30)).Q.view(30, 5, 6) / 2
    start = torch.eye(5, 6).double()[[1, 0, 2, 3, 4]].expand(4, -1, -1)  # It needs pivots.
    rest = basis, torch.full((30,), prior).double(), torch.tensor([30, 0, 12, 3]), 6
    inputs = COUNTS.double(), *both_sums(0.5)[1], start, *rest
    found, expected = ascend(*inputs), reference_ascend(*inputs)
    assert (expected - start).abs().max() > 0.3
    assert_close(found, expected, rtol=0, atol=2e-3)


def optimum_problem(size, blocks=1):
    """G^-1, k and counts of two speakers whose frames are near the model's."""
    frames = torch.randn(2, 1, 40 * size, size + 1, dtype=torch.float64)
    frames[..., -1], weights = 1, 0.5 + torch.rand(2, size, 40 * size, 1, dtype=torch.float64)
    groups = torch.arange(size) * blocks // size
    free = torch.nn.functional.pad(groups[:, None] == groups, (0, 1), value=True)
    systems = ((frames * weights).mT @ frames).where(
        free[..., None] & free[:, None], torch.eye(size + 1)
    )
    targets = 0.6 * frames[:, 0, :, :size].mT + 0.3 * torch.randn(2, size, 40 * size)
    linear = ((weights[..., 0] * targets) @ frames[:, 0]) * free
    return [
        x.requires_grad_()
        for x in (systems.inverse(), linear, torch.full((2,), 20.0 * size).double())
    ], free


def test_the_gradient_of_the_optimum_passes_gradcheck():
    inputs, _ = optimum_problem(3)
    assert torch.autograd.gradcheck(lambda *x: maximise_rows(*x, 200), inputs, fast_mode=True)


@pytest.mark.parametrize("blocks", [1, 3])
def test_the_gradient_of_the_optimum_is_that_of_the_updates(blocks):
    inputs, free = optimum_problem(9, blocks)
    pull = torch.randn(2, 9, 10, dtype=torch.float64)
    found, expected = (
        torch.autograd.grad(maximise(*inputs, 40), inputs, pull)
        for maximise in (maximise_rows, reference_maximise_rows)
    )
    assert_close(found[1] * free, expected[1] * free, atol=1e-6, rtol=1e-3)
    assert_close(found[2], expected[2], atol=1e-6, rtol=1e-3)
