"""Private copies of a network that share its weights, so that no call disturbs another."""

from collections.abc import Iterable
from typing import Any, TypeVar

import torch
from torch import Tensor, nn

from adapt.neural.core.linear import Linear, in_float

Module = TypeVar("Module", bound=nn.Module)


def view_of(module: Module, dtype: torch.dtype | None = None) -> Module:
    """New module objects around the same tensors, frozen and in evaluation mode.

    Hooks, attributes and weights that are set on the view leave the original alone. With a
    `dtype`, weights of another one are copied to it, and no product is in 8 bits.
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
        view = _alone(original)
        view.training = False
        if dtype is not None:
            in_float(view)
        elif "eight_bits" in vars(view):
            view.eight_bits = view.eight_bits.borrowed()
        for name, child in original._modules.items():
            view._modules[name] = None if child is None else copied(child)
        for name, tensor in original._parameters.items():
            view._parameters[name] = None if tensor is None else weight(tensor)
        return view

    return copied(module)


def share_transposed(view: nn.Module) -> None:
    """For many trainings on views of this one, which then transpose its 8-bit weights only once."""
    for layer in view.modules():
        if (matrix := vars(layer).get("eight_bits")) is not None:
            matrix.shares_transposed = True


def view_along(module: Module, names: Iterable[str]) -> Module:
    """A view in which only the modules of these names, and those above them, are new objects."""
    copies = {"": _alone(module)}

    def copy_of(name: str) -> Any:
        if name not in copies:
            path, _, attribute = name.rpartition(".")
            children = copy_of(path)._modules
            copies[name] = children[attribute] = _alone(children[attribute])
        return copies[name]

    for name in names:
        copy_of(name)
    return copies[""]


def _alone(module: nn.Module) -> Any:
    """A copy with tables of its own, around the same children."""
    view = object.__new__(Linear if type(module) is nn.Linear else type(module))
    for name, value in vars(module).items():
        vars(view)[name] = value.copy() if isinstance(value, dict | set) else value
    return view
