"""Attention, in the form that is quickest on its device."""

import threading
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor
from torch.nn.functional import scaled_dot_product_attention

from adapt.neural.core.linear import is_quick_in_bfloat16

_MOST_SCORES, _MOST_ROWS = 1 << 21, 512  # at once, so that they stay in a CPU's cache
_FEW_QUERIES, _FEW_KEYS = 32, 256


class _WithoutCudnn(AbstractContextManager[None]):
    """Torch's switch is the whole process's, so the last thread to leave puts it back."""

    def __init__(self) -> None:
        self._lock, self._inside, self._was_enabled = threading.Lock(), 0, False

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._was_enabled = torch.backends.cuda.cudnn_sdp_enabled()
                torch.backends.cuda.enable_cudnn_sdp(False)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                torch.backends.cuda.enable_cudnn_sdp(self._was_enabled)


_WITHOUT_CUDNN = _WithoutCudnn()


def attending_any_shape(device: torch.device) -> AbstractContextManager[None]:
    """Keeps a GPU from cuDNN, which plans anew for each shape, and so for each request.

    From torch 2.11 it is the first choice on an H100. A compiled step may take any backend.
    """
    is_exempt = device.type != "cuda" or torch.compiler.is_compiling()
    return nullcontext() if is_exempt else _WITHOUT_CUDNN


def attend(queries: Tensor, keys: Tensor, values: Tensor, bias: Tensor | None) -> Tensor:
    """softmax(Q K' + bias) V, for queries (B, H, Q, D) that are already scaled.

    `keys` and `values` are (B, H, K, D), and `bias` is (B or 1, H or 1, Q or 1, K).
    """
    bias = None if bias is None else bias.to(queries.dtype)
    is_low = queries.device.type == "cpu" and queries.dtype == torch.bfloat16
    is_large = queries.shape[2] >= _FEW_QUERIES or keys.shape[2] >= _FEW_KEYS
    if not (is_low and is_large and is_quick_in_bfloat16(queries.device)):
        with attending_any_shape(queries.device):
            return scaled_dot_product_attention(queries, keys, values, bias, scale=1.0)
    # The fused kernel multiplies in float32, and so takes three times as long.
    batch, heads, count, _ = queries.shape
    if batch * heads * count * keys.shape[2] <= _MOST_SCORES:
        return _by_products(queries, keys, values, bias)
    rows, attended = min(count, _MOST_ROWS), []
    group = max(1, _MOST_SCORES // (batch * rows * keys.shape[2]))
    bias = None if bias is None else bias.expand(-1, heads, count, -1)
    for some in (slice(first, first + group) for first in range(0, heads, group)):
        remembered = keys[:, some].contiguous(), values[:, some].contiguous()
        parts = ((slice(None), some, slice(first, first + rows)) for first in range(0, count, rows))
        tiles = [
            _by_products(queries[x], *remembered, bias if bias is None else bias[x]) for x in parts
        ]
        attended.append(torch.cat(tiles, dim=2))
    return torch.cat(attended, dim=1)


def _by_products(queries: Tensor, keys: Tensor, values: Tensor, bias: Tensor | None) -> Tensor:
    scores = queries @ keys.mT
    scores = scores if bias is None else scores.add_(bias)
    return torch.softmax(scores, 3, out=None if scores.requires_grad else scores) @ values
