"""The choice between a kernel's torch form and its compiled form."""

import numpy as np
import torch
from torch import Tensor


def on_cpu(*tensors: Tensor, dtype: torch.dtype | None = None) -> bool:
    """Whether the tensors are on the CPU, and of `dtype` if one is named."""
    if torch.compiler.is_compiling():  # It can trace only the torch forms.
        return False
    return all(tensor.device.type == "cpu" and dtype in (None, tensor.dtype) for tensor in tensors)


def use_compiled(*tensors: Tensor, dtype: torch.dtype | None = None) -> bool:
    """Whether they also need no gradient."""
    tracked = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)
    return on_cpu(*tensors, dtype=dtype) and not tracked


def as_array(tensor: Tensor) -> np.ndarray:
    """A C-ordered view where possible, so that numba compiles each loop once."""
    return tensor.detach().contiguous().numpy()


def check_rows(rows: Tensor, count: int) -> None:
    """Compiled loops do not check their indices."""
    if rows.numel():
        lowest, highest = rows.aminmax()
        if lowest < 0 or highest >= count:
            raise IndexError(f"indices must be in [0, {count}), but span {lowest} to {highest}")
