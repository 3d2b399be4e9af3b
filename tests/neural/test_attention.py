"""A CPU's attention in bfloat16, against torch's own in float32."""

import pytest
import torch
from torch.nn.functional import scaled_dot_product_attention
from torch.testing import assert_close

from adapt.neural.core import attention


@pytest.mark.parametrize("learns", [False, True])
@pytest.mark.parametrize("bias_shape", [None, (1, 1, 1, 20), (2, 3, 40, 20)])
def test_tiles_of_heads_and_rows_give_the_whole(monkeypatch, bias_shape, learns):
    monkeypatch.setattr(attention, "is_quick_in_bfloat16", lambda _: True)
    monkeypatch.setattr(attention, "_MOST_ROWS", 16)
    monkeypatch.setattr(attention, "_MOST_SCORES", 2 * 2 * 16 * 20)
    given = [
        torch.randn(2, 3, count, 4).bfloat16().requires_grad_(learns) for count in (40, 20, 20)
    ]
    bias = bias_shape and torch.randn(bias_shape)
    found = attention.attend(*given, bias).float()
    expected = scaled_dot_product_attention(*(x.float() for x in given), bias, scale=1.0)
    assert_close(found, expected, atol=0.08, rtol=0)
    if learns:
        gradients = (torch.autograd.grad(x.square().sum(), given) for x in (found, expected))
        assert_close(*gradients, atol=0.4, rtol=0.05)
