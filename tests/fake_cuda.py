"""Fake `cuda` tensors have no values, so they refuse a read-back as well as a stray CPU tensor."""

import copy
import threading
from contextlib import contextmanager
from unittest import mock

import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from adapt.kernels import dispatch
from adapt.records import Record


@contextmanager
def fake_cuda(*values, triton=False):
    """Gives copies of these tensors, records and modules on the fake device."""
    mode, failed = FakeTensorMode(), threading.Event()
    values = copy.deepcopy(values)

    def fake(tensor):
        return torch.empty(tensor.shape, dtype=tensor.dtype, device="cuda")

    def moved(value):
        if not isinstance(value, torch.nn.Module):
            return value.map(fake) if isinstance(value, Record) else fake(value)
        for module in value.modules():
            for table in (module._parameters, module._buffers):
                table.update({name: fake(x) for name, x in table.items() if x is not None})
        return value

    if not triton:
        failed.set()
    with mode, mock.patch.object(dispatch, "_triton_failed", failed):
        yield list(map(moved, values))
    assert failed.is_set() != triton
