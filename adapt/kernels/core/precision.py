"""Matrix products that keep float32's precision when a program has allowed TF32.

A log density is a small difference of large terms, and TF32 rounds those to 11 bits.
"""

import torch
from torch import Tensor

_TF32_BITS = -(1 << 13)


def full_product(left: Tensor, right: Tensor) -> Tensor:
    """`left @ right`. The switch for TF32 belongs to the whole process, so it is left alone."""
    if not (left.is_cuda and left.dtype == torch.float32 and _tf32_allowed()):
        return left @ right
    (a, a_rest), (b, b_rest) = _split(left), _split(right)
    return torch.cat([a_rest, a, a], dim=-1) @ torch.cat([b, b_rest, b], dim=-2)


def _tf32_allowed() -> bool:
    return torch.backends.cuda.matmul.fp32_precision == "tf32"


def _split(values: Tensor) -> tuple[Tensor, Tensor]:
    """What TF32 holds exactly, and the rest, which carries the gradient."""
    exact = (values.detach().view(torch.int32) & _TF32_BITS).view(torch.float32)
    return exact, values - exact
