"""Keeping attention on a GPU away from cuDNN.

From torch 2.11 it is the first choice on an H100, and it plans anew for each shape. Speech brings
new shapes with every request.
"""

import threading
from contextlib import AbstractContextManager, nullcontext

import torch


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
    """A compiled step has fixed shapes, and may take any backend."""
    is_exempt = device.type != "cuda" or torch.compiler.is_compiling()
    return nullcontext() if is_exempt else _WITHOUT_CUDNN
