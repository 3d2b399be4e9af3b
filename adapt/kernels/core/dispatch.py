"""The choice between a kernel's torch form, its compiled CPU form and its Triton form."""

import logging
import threading
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

log = logging.getLogger(__name__)
Result = TypeVar("Result")
_triton_failed = threading.Event()
_warning = threading.Lock()


def on_cpu(*tensors: Tensor, dtype: torch.dtype | None = None) -> bool:
    """Whether the tensors are on the CPU, and of `dtype` if one is named."""
    if torch.compiler.is_compiling():  # It can trace only the torch forms.
        return False
    return all(tensor.device.type == "cpu" and dtype in (None, tensor.dtype) for tensor in tensors)


def use_compiled(*tensors: Tensor, dtype: torch.dtype | None = None) -> bool:
    """Whether they also need no gradient."""
    return on_cpu(*tensors, dtype=dtype) and not needs_gradient(*tensors)


def needs_gradient(*tensors: Tensor) -> bool:
    return torch.is_grad_enabled() and any(tensor.requires_grad for tensor in tensors)


def use_triton(*tensors: Tensor, dtype: torch.dtype) -> bool:
    if torch.compiler.is_compiling():
        return False
    return all(tensor.is_cuda and tensor.dtype == dtype and tensor.numel() for tensor in tensors)


def with_triton(kernel: str, reference: Callable[..., Result], *arguments: Any) -> Result:
    """Call the Triton form of `kernel`, a "family.module.function", or `reference` if that fails.

    One failure rules out all kernels, since its cause is the compiler or the driver.
    """
    if not _triton_failed.is_set():
        module, _, function = kernel.rpartition(".")
        try:
            return getattr(import_module(f"adapt.kernels.{module}_cuda"), function)(*arguments)
        except torch.OutOfMemoryError:
            raise
        except Exception as error:
            with _warning:
                if not _triton_failed.is_set():
                    log.warning("Triton cannot be used, so slower torch code runs: %r", error)
                _triton_failed.set()
    return reference(*arguments)


def as_array(tensor: Tensor) -> np.ndarray:
    """A C-ordered view where possible, so that numba compiles each loop once."""
    return tensor.detach().contiguous().numpy()


def check_rows(rows: Tensor, count: int) -> None:
    """Compiled loops do not check their indices."""
    if rows.numel():
        lowest, highest = rows.aminmax()
        if lowest < 0 or highest >= count:
            raise IndexError(f"indices must be in [0, {count}), but span {lowest} to {highest}")
