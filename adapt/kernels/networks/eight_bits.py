"""Products with a frozen matrix in 8 bits, on an x86 processor.

Each row of the matrix and each row of the input has a step size of its own, so what a row of the
input gives does not depend on the others.
"""

from copy import copy
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.core.threads import parallel_ranges
from adapt.kernels.networks.whole_products import most_steps, packed

_BITS = {torch.float32: torch.uint32, torch.bfloat16: torch.uint16}
_VALUES_FOR_THREADS = 1 << 20
_VALUES_A_THREAD, _LEAST_ROWS = 1 << 20, 128  # of one product, whose result then stays in the cache


class EightBitMatrix:
    """W (outputs, inputs) as whole `steps`, times the `sizes` (outputs,) of its rows' steps."""

    def __init__(self, steps: Tensor, sizes: Tensor) -> None:
        self._packed, self._sizes = packed(steps, sizes), sizes
        self._transposed = list[EightBitMatrix]()  # once it is needed
        self.shares_transposed = False  # with those who borrow it
        self._no_bias = np.zeros(len(sizes), np.float32)
        # The product with a row of ones, which takes an input's offset out again.
        self._sums = self._packed.times(torch.ones(1, steps.shape[1], dtype=torch.uint8))[0].numpy()

    @classmethod
    def of(cls, weight: Tensor) -> Self:
        return cls(*in_steps(weight.flatten(1), most_steps()))

    def borrowed(self) -> Self:
        """A copy for one caller. The transposed matrix that its gradients need goes with it."""
        borrowed = copy(self)
        borrowed._transposed = self._transposed if self.shares_transposed else []
        return borrowed

    def times(self, input: Tensor, bias: Tensor | None = None) -> Tensor:
        """x W' + b, in the type of x (..., inputs). Its gradient is a product in 8 bits too."""
        if torch.is_grad_enabled() and (input.requires_grad or _is_learnt(bias)):
            product = _Product.apply(input, self)
            return product if bias is None else product + bias
        from adapt.kernels.networks.eight_bits_cpu import round_rows, scale_rows

        rows = input.detach().reshape(-1, input.shape[-1]).contiguous()
        steps, scales = np.empty(rows.shape, np.uint8), np.empty((len(rows), 2), np.float32)
        _by_rows(round_rows, (_bits_of(rows), steps, scales))
        output = rows.new_empty(len(rows), len(self._sizes))
        shifts = self._sums, self._no_bias if bias is None else bias.detach().float().numpy()
        count = max(_LEAST_ROWS, _VALUES_A_THREAD * torch.get_num_threads() // len(self._sizes))
        for part in (slice(first, first + count) for first in range(0, len(rows), count)):
            product = self._packed.times(torch.from_numpy(steps[part])).numpy()
            _by_rows(scale_rows, (product, scales[part], _bits_of(output)[part]), *shifts)
        return output.view(*input.shape[:-1], len(self._sizes))

    def transposed_times(self, input: Tensor) -> Tensor:
        """x W, for x (..., outputs)."""
        if not self._transposed:
            steps = self._packed.transposed_steps()
            self._transposed.append(EightBitMatrix(steps, torch.ones(len(steps))))
        return self._transposed[0].times(input * self._sizes.to(input))


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, input: Tensor, matrix: EightBitMatrix) -> Tensor:
        context.matrix = matrix
        return matrix.times(input).detach()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return context.matrix.transposed_times(gradient), None


def in_steps(weight: Tensor, limit: int) -> tuple[Tensor, Tensor]:
    """A matrix as whole numbers within plus and minus `limit`, and the size of each row's step."""
    exact = weight.detach().float()
    sizes = exact.amax(1).maximum(-exact.amin(1)).clamp(min=1e-30) / limit
    return (exact / sizes[:, None]).round_().to(torch.int8), sizes


def _is_learnt(bias: Tensor | None) -> bool:
    return bias is not None and bias.requires_grad


def _bits_of(values: Tensor) -> np.ndarray:
    return values.view(_BITS[values.dtype]).numpy()


def _by_rows(loop: Any, arrays: tuple[np.ndarray, ...], *shared: np.ndarray) -> None:
    """With two cores, waking a thread costs what it gains, since oneDNN's own is still spinning."""
    if arrays[0].size < _VALUES_FOR_THREADS or torch.get_num_threads() <= 2:
        loop(*arrays, *shared)
    else:
        parallel_ranges(lambda a, b: loop(*(x[a:b] for x in arrays), *shared), len(arrays[0]))
