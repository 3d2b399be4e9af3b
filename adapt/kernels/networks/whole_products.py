"""Products of bytes with a matrix of small whole numbers, by the libraries inside torch.

Their operators are not documented ones, so each is tried once, against the exact result.
"""

import warnings
from collections.abc import Callable
from functools import cache
from typing import Protocol

import torch
from torch import Tensor

SAFE_STEPS = 63  # Weights within this multiply exactly on every processor.


class Packed(Protocol):
    """Whole `steps` (outputs, inputs), times the `sizes` (outputs,) of their rows' steps."""

    def times(self, steps: Tensor) -> Tensor:
        """In float32, of bytes (rows, inputs)."""

    def transposed_steps(self) -> Tensor: ...


class _OneDnn:
    def __init__(self, steps: Tensor, sizes: Tensor) -> None:
        packed = torch.ops.onednn.qlinear_prepack(steps, None)
        self._weights = packed, sizes, torch.zeros_like(sizes, dtype=torch.long), None

    def times(self, steps: Tensor) -> Tensor:
        return torch.ops.onednn.qlinear_pointwise(
            steps, 1.0, 0, *self._weights, 1.0, 0, torch.float32, "none", [], ""
        )

    def transposed_steps(self) -> Tensor:
        return self._weights[0].to_dense()


class _Fbgemm:
    def __init__(self, steps: Tensor, sizes: Tensor) -> None:
        zeros = torch.zeros_like(sizes, dtype=torch.long)
        with warnings.catch_warnings(action="ignore"):  # Torch means to drop these tensors.
            weight = torch._make_per_channel_quantized_tensor(steps, sizes.double(), zeros, 0)
            self._packed = torch.ops.quantized.linear_prepack(weight, None)

    def times(self, steps: Tensor) -> Tensor:
        product = torch.ops.quantized.linear_with_input_q_dq_qweight_dq_output_fp32
        return product(steps.float(), 1.0, 0, self._packed)

    def transposed_steps(self) -> Tensor:
        with warnings.catch_warnings(action="ignore"):
            return torch.ops.quantized.linear_unpack(self._packed)[0].int_repr().T.contiguous()


def packed(steps: Tensor, sizes: Tensor) -> Packed:
    return _library()[0](steps, sizes)


def most_steps() -> int:
    """The largest weight that this processor multiplies exactly, or 0 without such products."""
    return _library()[1]


@cache
def _library() -> tuple[Callable[[Tensor, Tensor], Packed], int]:
    """Without VNNI, two products are added in 16 bits, and that sum saturates without a word.

    There oneDNN also lays the matrix out anew in each call, so that on a few rows FBGEMM is several
    times as fast.
    """
    choices = (_OneDnn, 127), (_Fbgemm, SAFE_STEPS), (_OneDnn, SAFE_STEPS)
    is_x86 = torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512")
    return next((choice for choice in choices if is_x86 and _is_exact(*choice)), (_OneDnn, 0))


def _is_exact(kind: Callable[[Tensor, Tensor], Packed], limit: int) -> bool:
    steps, largest = torch.full((64, 256), limit, dtype=torch.int8), 255
    try:
        matrix = kind(steps, torch.ones(64, dtype=torch.float32))
        inputs = (torch.full((rows, 256), largest, dtype=torch.uint8) for rows in (1, 64))
        is_exact = all(matrix.times(x).eq(256 * largest * limit).all() for x in inputs)
        return is_exact and matrix.transposed_steps().equal(steps.T)
    except (AttributeError, RuntimeError):
        return False
