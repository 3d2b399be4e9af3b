"""Starting a kernel."""

from typing import Any

import torch
from torch import Tensor


def launch(
    kernel: Any, grid: tuple[int, ...], *arguments: Tensor | float, **constants: int
) -> None:
    """On the device of the first argument: Triton uses the thread's own, and workers have GPU 0.

    Outputs must be contiguous already.
    """
    dense = [x.contiguous() if isinstance(x, Tensor) else x for x in arguments]
    with torch.cuda.device_of(dense[0]):
        kernel[grid](*dense, **constants)
