"""The matrix products of a network, each in the form that is quickest on its device."""

import os
from functools import cache

import torch
from torch import Tensor, nn
from torch.nn.functional import linear, scaled_dot_product_attention

from adapt.neural.core.attention_backends import attending_any_shape

# oneDNN keeps the code of 1,024 shapes, which with speech of all lengths comes to over a gigabyte.
# These are read at its first use, and there is no other way to set them.
for _cache in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):
    os.environ.setdefault(_cache, "128")

_LEAST_WEIGHTS = 1 << 16  # A smaller product takes less time than the call to oneDNN.
_MOST_SCORES = 1 << 21  # at once, so that they stay in a CPU's cache
_FEW_QUERIES = 32


class QuickLinear(nn.Linear):
    """On a CPU, torch gives float32 to MKL. On AMD's processors oneDNN is twice as fast."""

    def forward(self, input: Tensor) -> Tensor:
        weight = self.weight
        is_plain = input.dtype == weight.dtype == torch.float32 and input.device.type == "cpu"
        if (
            is_plain
            and weight.numel() >= _LEAST_WEIGHTS
            and not (torch.is_grad_enabled() or torch.is_autocast_enabled("cpu"))
            and not torch.compiler.is_compiling()
            and _has_onednn()
        ):
            return torch.ops.mkldnn._linear_pointwise(input, weight, self.bias, "none", [], "")
        return linear(input, weight, self.bias)


def attend(queries: Tensor, keys: Tensor, values: Tensor, bias: Tensor | None) -> Tensor:
    """softmax(Q K' + bias) V, for queries (B, H, Q, D) that are already scaled.

    `keys` and `values` are (B, H, K, D), and `bias` is (B or 1, 1, Q or 1, K).
    """
    bias = None if bias is None else bias.to(queries.dtype)
    is_low = queries.device.type == "cpu" and queries.dtype == torch.bfloat16
    if not (is_low and queries.shape[2] >= _FEW_QUERIES and is_quick_in_bfloat16(queries.device)):
        with attending_any_shape(queries.device):
            return scaled_dot_product_attention(queries, keys, values, bias, scale=1.0)
    # The fused kernel multiplies in float32, and so takes three times as long.
    rows = max(4 * _FEW_QUERIES, _MOST_SCORES // keys.shape[:3].numel())
    if queries.shape[2] > rows and (bias is None or bias.shape[2] == 1):
        parts = queries.split(rows // _FEW_QUERIES * _FEW_QUERIES, dim=2)
        keys, values = keys.contiguous(), values.contiguous()
        return torch.cat([attend(part, keys, values, bias) for part in parts], dim=2)
    scores = queries @ keys.mT
    return (scores if bias is None else scores.add_(bias)).softmax(3) @ values


def is_quick_in_bfloat16(device: torch.device) -> bool:
    """Whether the hardware multiplies such numbers itself. Elsewhere they are the slower ones."""
    if device.type == "cuda":
        return torch.cuda.is_available() and torch.cuda.is_bf16_supported(including_emulation=False)
    has_instructions = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)
    return device.type == "cpu" and torch.backends.mkldnn.is_available() and has_instructions()


@cache
def _has_onednn() -> bool:
    """The operator is not a documented one, so it is tried once."""
    if torch.backends.cpu.get_cpu_capability() not in ("AVX2", "AVX512"):
        return False
    try:
        ones = torch.ones(2, 2, dtype=torch.float32, device="cpu")
        return bool(
            torch.ops.mkldnn._linear_pointwise(ones, ones, None, "none", [], "").eq(2).all()
        )
    except (AttributeError, RuntimeError):
        return False
