"""Private copies of a network that share its weights, so that no call disturbs another."""

import copy
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from adapt.neural.core.products import QuickLinear

Module = TypeVar("Module", bound=nn.Module)


def view_of(module: Module, dtype: torch.dtype | None = None) -> Module:
    """New module objects around the same tensors, frozen and in evaluation mode.

    Hooks, attributes and weights that are set on the view leave the original alone. With a
    `dtype`, weights of another one are copied to it.
    """
    frozen: dict[Tensor, nn.Parameter] = {}

    def weight(tensor: nn.Parameter) -> nn.Parameter:
        needs_cast = dtype not in (None, tensor.dtype) and tensor.is_floating_point()
        if not (needs_cast or tensor.requires_grad):
            return tensor
        if tensor not in frozen:  # Tied weights stay tied.
            values = tensor.detach().to(dtype) if needs_cast else tensor.detach()
            frozen[tensor] = nn.Parameter(values, requires_grad=False)
        return frozen[tensor]

    def copied(original: Any) -> Any:
        kind = QuickLinear if type(original) is nn.Linear else type(original)
        view = object.__new__(kind)
        for name, value in vars(original).items():
            vars(view)[name] = copy.copy(value) if isinstance(value, dict | set) else value
        view.training = False
        for name, child in original._modules.items():
            view._modules[name] = None if child is None else copied(child)
        for name, tensor in original._parameters.items():
            view._parameters[name] = None if tensor is None else weight(tensor)
        return view

    return copied(module)
