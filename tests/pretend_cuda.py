"""CPU tensors that pass for CUDA ones, so that whole commands run as they would on a GPU.

Fake tensors have no values, and so stop at the first decision that a recipe takes. These have
values, and torch's rules for mixing devices are applied to them.
"""

import copy
from typing import NamedTuple

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.accelerators import CPUAccelerator
from lightning.pytorch.strategies import SingleDeviceStrategy
from torch import Tensor
from torch.overrides import TorchFunctionMode

from tests.fake_cuda import without_triton

CUDA = torch.device("cuda", 0)
_ANY_DEVICES = {
    "__set__",
    "copy_",
    "view_as",
    "expand_as",
    "_has_compatible_shallow_copy_type",
    "backward",
}
_FREE = {"__get__", "__len__", "dim", "size", "numel"}
_READS = {
    "item",
    "tolist",
    "cpu",
    "nonzero",
    "unique",
    "bincount",
    "__bool__",
    "__int__",
    "__float__",
}
_PRODUCTS = {"matmul", "__matmul__", "mm", "bmm", "einsum", "addmm", "baddbmm", "linear"}


def _on_gpu(tensor):
    return not tensor.is_mkldnn and getattr(tensor.untyped_storage(), "on_gpu", False)


def _tensors(*values):
    found = []
    for value in values:
        if isinstance(value, Tensor):
            found.append(value)
        elif isinstance(value, (list, tuple)):
            found += _tensors(*value)
    return found


def _waits(name, arguments, named):
    """Whether the host needs a value from the device, if only a size."""
    if name in ("__getitem__", "__setitem__"):
        return any(index.dtype == torch.bool for index in _tensors(arguments[1]))
    if name == "repeat_interleave":
        return "output_size" not in named and not isinstance(arguments[-1], int)
    return name in _READS


def _placed(result, on_gpu):
    for tensor in _tensors(result) if on_gpu else ():
        tensor.untyped_storage().on_gpu = True
    return result


def _as_tf32(value):
    if not isinstance(value, Tensor) or value.dtype != torch.float32:
        return value
    return ((value.view(torch.int32) + (1 << 12)) & -(1 << 13)).view(torch.float32)


class PretendCuda(TorchFunctionMode):
    """With `tf32`, matrix products round their inputs as tensor cores do."""

    def __init__(self, *, tf32=False):
        super().__init__()
        self.tf32, self.operations, self.waits = tf32, 0, 0

    def __torch_function__(self, function, types, arguments=(), named=None):
        named, name = dict(named or {}), getattr(function, "__name__", "")
        tensors = _tensors(*arguments, *named.values())
        on_gpu = any(map(_on_gpu, tensors))
        self.operations += on_gpu and name not in _FREE
        self.waits += on_gpu and _waits(name, arguments, named)
        if name == "__get__" and on_gpu and function.__self__.__name__ in ("device", "is_cuda"):
            return CUDA if function.__self__.__name__ == "device" else True
        if name == "_cudnn_rnn_flatten_weight":  # It only lays an LSTM's weights out anew.
            return None
        if name in ("to", "cpu"):
            return (
                self._moved(*arguments, **named) if name == "to" else self._moved(*arguments, "cpu")
            )
        if str(named.get("device")) not in ("None", "meta"):
            on_gpu, named["device"] = torch.device(named["device"]).type == "cuda", "cpu"
            assert not (on_gpu and named.get("generator")), "a CPU generator cannot fill the GPU"
        elif on_gpu:
            self._check(name, arguments, named, tensors)
        if self.tf32 and on_gpu and name in _PRODUCTS:
            arguments = list(map(_as_tf32, arguments))
        return _placed(function(*arguments, **named), on_gpu and name not in _ANY_DEVICES)

    def _check(self, name, arguments, named, tensors):
        if name in ("numpy", "__array__") and not named.get("force"):
            raise TypeError("a CUDA tensor cannot become an array")
        if name in ("__getitem__", "__setitem__") and _on_gpu(arguments[0]):
            tensors = _tensors(arguments[2:])  # Indices may be on the CPU.
        elif name.endswith("_") and not name.endswith("__") and tensors[0].ndim == 0:
            assert _on_gpu(tensors[0]) or name in _ANY_DEVICES, f"{name} writes to a CPU scalar"
        if name not in _ANY_DEVICES and any(x.ndim and not _on_gpu(x) for x in tensors):
            raise RuntimeError(f"{name} got tensors on both the CPU and the GPU")

    def _moved(self, tensor, *arguments, **named):
        others = _tensors(arguments)
        device, dtype, *_ = torch._C._nn._parse_to(
            *arguments, **{k: v for k, v in named.items() if k != "copy"}
        )
        wanted = (
            _on_gpu(others[0]) if others else device.type == "cuda" if device else _on_gpu(tensor)
        )
        copy = named.get("copy", False) or wanted != _on_gpu(tensor)
        return _placed(tensor.to(dtype or tensor.dtype, copy=copy), wanted)


class Counts(NamedTuple):
    operations: int
    waits: int


def device_counts(function, *values):
    """Of one call on copies of the modules, records and tensors that are moved to the device."""
    values = copy.deepcopy(values)
    with without_triton(), PretendCuda() as mode:
        function(*(value.to(CUDA) for value in values))
    return Counts(mode.operations, mode.waits)


class _Accelerator(CPUAccelerator):
    def setup_device(self, device):
        pass


def trainer(accelerator, **options):
    """For `trainer._target_`."""
    return Trainer(strategy=SingleDeviceStrategy(CUDA, _Accelerator()), **options)
