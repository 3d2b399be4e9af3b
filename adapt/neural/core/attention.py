"""Attention, in the form that is quickest on its device."""

import threading
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor
from torch.nn.functional import scaled_dot_product_attention

from adapt.neural.core.linear import is_quick_in_bfloat16

_MOST_SCORES = 1 << 21  # at once, so that they stay in a CPU's cache
_FEW_QUERIES = 32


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
