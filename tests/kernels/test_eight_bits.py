"""Products in 8 bits, against those in float64."""

import os
import subprocess
import sys

import pytest
import torch
from torch.testing import assert_close

from adapt.kernels.networks import eight_bits, whole_products
from adapt.kernels.networks.eight_bits import EightBitMatrix
from adapt.kernels.networks.whole_products import most_steps, packed

pytestmark = pytest.mark.skipif(not most_steps(), reason="needs an x86 processor with AVX2")


def error_of(found, exact):
    return float(((found - exact).norm(dim=-1) / exact.norm(dim=-1)).max())


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_each_row_and_its_gradient_are_near_the_exact_ones_at_any_level(dtype):
    weight = torch.randn(70, 96) * torch.logspace(-1, 0, 70)[:, None]
    rows = (torch.randn(2, 4, 96) * torch.logspace(-6, 3, 4)[:, None]).to(dtype).requires_grad_()
    pull = torch.randn(2, 4, 70).to(dtype)
    found = EightBitMatrix.of(weight).times(rows)
    assert found.dtype == dtype
    assert error_of(found.detach(), rows.detach().double() @ weight.double().T) < 0.03
    assert error_of(torch.autograd.grad(found, rows, pull)[0], pull.float() @ weight) < 0.04


def test_a_row_does_not_depend_on_the_others_or_on_the_threads(monkeypatch):
    matrix, rows, bias = EightBitMatrix.of(torch.randn(8, 16)), torch.randn(9, 16), torch.randn(8)
    rows[1], rows[2, 0], rows[3] = 0, torch.nan, rows[3].abs()
    alone = torch.stack([matrix.times(row, bias) for row in rows])
    assert alone[1].equal(bias)
    assert alone.isnan().all(1).tolist() == [number == 2 for number in range(9)]
    monkeypatch.setattr(eight_bits, "_VALUES_FOR_THREADS", 1)
    monkeypatch.setattr(eight_bits, "_VALUES_A_THREAD", 1)
    monkeypatch.setattr(eight_bits, "_LEAST_ROWS", 4)
    threads = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        assert_close(matrix.times(rows, bias), alone, atol=0, rtol=0, equal_nan=True)
    finally:
        torch.set_num_threads(threads)


@pytest.mark.parametrize("kind", [whole_products._OneDnn, whole_products._Fbgemm])
def test_either_library_gives_the_exact_product(kind):
    if not whole_products._is_exact(kind, 63):
        pytest.skip("this torch lacks its operators")
    steps, sizes = torch.randint(-63, 64, (70, 96), dtype=torch.int8), torch.rand(70)
    rows, matrix = torch.randint(0, 256, (5, 96), dtype=torch.uint8), kind(steps, sizes)
    assert_close(matrix.times(rows), (rows.double() @ steps.double().T * sizes).float())
    assert matrix.transposed_steps().equal(steps.T)


@pytest.mark.parametrize(("is_shared", "packings"), [(False, 2), (True, 1)])
def test_borrowers_transpose_once_if_they_share_and_the_lender_never_keeps_it(
    is_shared, packings, monkeypatch
):
    lender, made = EightBitMatrix.of(torch.randn(64, 128)), []
    monkeypatch.setattr(eight_bits, "packed", lambda *x: made.append(1) or packed(*x))
    (enrolment := lender.borrowed()).shares_transposed = is_shared
    for training in (enrolment.borrowed(), enrolment.borrowed()):
        for _ in range(2):
            training.transposed_times(torch.randn(3, 64))
    assert (len(made), lender._transposed) == (packings, [])


def test_without_vnni_the_weights_are_small_enough_not_to_saturate():
    program = """
import torch
from adapt.kernels.networks.eight_bits import EightBitMatrix
from adapt.kernels.networks.whole_products import most_steps
weight, rows = torch.randn(64, 512).sign(), torch.randn(40, 512).sign()
print(most_steps(), float((EightBitMatrix.of(weight).times(rows) - rows @ weight.T).abs().max()))
"""
    variables = os.environ | {"ONEDNN_MAX_CPU_ISA": "AVX2"}
    steps, error = subprocess.check_output([sys.executable, "-c", program], env=variables).split()
    assert (int(steps), float(error)) == (63, pytest.approx(0, abs=0.01))
