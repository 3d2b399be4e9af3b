"""Whether a device has room for a network, and in which precision it runs there."""

import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from adapt.errors import AdaptError, require_choice
from adapt.kernels.networks.whole_products import most_steps
from adapt.neural.core.linear import is_quick_in_bfloat16
from adapt.settings import PRECISIONS

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")
LARGE = 200_000_000  # weights; Whisper small has more
SLACK_BYTES = 1 << 28  # for audio, the libraries' own buffers and what the allocator holds back
_MOST_KEPT_BYTES = 1 << 29  # for the backward pass, where layers may be run again instead
_SHARE_OF_A_GPU = 0.25  # of its free memory, if that is more


def dtype_for(
    precision: str, weights: int, device: torch.device, eight_bits_from: int = LARGE
) -> torch.dtype:
    """`auto` is float32, but for a large network on a device that is quick with fewer bits."""
    require_choice("dtype", precision, PRECISIONS)
    wants_eight_bits = precision == "int8" or (precision == "auto" and weights >= eight_bits_from)
    if wants_eight_bits and device.type == "cpu" and most_steps():
        return torch.int8
    if precision == "int8":
        raise AdaptError("dtype=int8 runs only on a CPU, which must be an x86 one with AVX2")
    if precision != "auto":
        return getattr(torch, precision)
    if weights < LARGE:
        return torch.float32
    if is_quick_in_bfloat16(device):
        return torch.bfloat16
    return torch.float16 if device.type == "cuda" else torch.float32


def within_memory(
    run: Callable[..., Tensor], layers: int, bytes_a_layer: int, device: torch.device
) -> list[Callable[..., Tensor]]:
    """How to `run` each of some layers without dropout, which keep so much for the backward pass.

    The last ones keep it while there is room. The others run again in that pass.
    """
    keeping = layers
    if bytes_a_layer and torch.is_grad_enabled():
        spare = round(_SHARE_OF_A_GPU * free_bytes(device)) if device.type == "cuda" else 0
        keeping = min(layers, max(_MOST_KEPT_BYTES, spare) // bytes_a_layer)
    twice = partial(checkpoint, run, use_reentrant=False, preserve_rng_state=False)
    return [twice] * (layers - keeping) + [run] * keeping


def most_kept_bytes(layers: int, bytes_a_layer: int) -> int:
    """Of layers that run `within_memory` with none to spare, and the one that is at work."""
    return min(layers * bytes_a_layer, _MOST_KEPT_BYTES) + bytes_a_layer


def require_memory(needed: int, device: torch.device) -> None:
    """Before the work, since a system that runs out kills the process without a word."""
    if needed > (free := free_bytes(device)) and not os.environ.get("ADAPT_IGNORE_MEMORY"):
        raise AdaptError(
            f"too little memory on {device}: this needs about {needed / 1e9:.1f} GB, and "
            f"{free / 1e9:.1f} GB are free. Use a smaller model or dtype=bfloat16, or set "
            "ADAPT_IGNORE_MEMORY=1 to try anyway"
        )


def free_bytes(device: torch.device) -> int:
    if device.type == "cuda" and torch.cuda.is_available():
        unused = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + unused
    free = psutil.virtual_memory().available + psutil.swap_memory().free
    with suppress(OSError, ValueError):  # There is no container, or it has no limit.
        free = min(free, int(_CONTAINER_LIMIT.read_text()) - psutil.Process().memory_info().rss)
    return free
