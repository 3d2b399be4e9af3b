"""The choice between a kernel's torch form and its compiled form."""

import numpy as np
import torch
from torch import Tensor


def use_compiled(*tensors: Tensor, dtype: torch.dtype | None = None) -> bool:
    """Whether the tensors are on the CPU, of `dtype` if one is named, and need no gradient."""
    return all(
        tensor.device.type == "cpu"
        and dtype in (None, tensor.dtype)
        and not (tensor.requires_grad and torch.is_grad_enabled())
        for tensor in tensors
    )


def as_array(tensor: Tensor) -> np.ndarray:
    """A C-ordered view where possible, so that numba compiles each loop once."""
    return tensor.detach().contiguous().numpy()
