"""What the processes of one run tell each other.

All of them run the same program, and must reach each of these calls in the same order.
"""

from collections.abc import Iterable
from datetime import timedelta
from functools import cache, reduce
from operator import add
from typing import Any, TypeVar

from torch import Tensor, distributed

Value = TypeVar("Value")
PATIENCE = timedelta(hours=24)  # One process may build a graph, or store a stage, while all wait.


def count() -> int:
    return distributed.get_world_size() if _started() else 1


def rank() -> int:
    return distributed.get_rank() if _started() else 0


def share(length: int) -> range:
    """This process's indices. Each index is in exactly one share."""
    return range(rank(), length, count())


def gather(value: Value) -> list[Value]:
    """That of each process. Its tensors must be on the CPU."""
    if count() == 1:
        return [value]
    values: list[Any] = [None] * count()
    distributed.all_gather_object(values, value, _cpu_group())
    return values


def of_first(value: Value) -> Value:
    """The first process's. Its tensors must be on the CPU."""
    values = [value]
    if count() > 1:
        distributed.broadcast_object_list(values, 0, _cpu_group())
    return values[0]


def total(parts: Iterable[Any]) -> Any:
    """The sum, on the CPU, of the parts of all processes. Each gets the same bits."""
    local = None
    for part in parts:
        local = accumulated(local, part)
    return reduce(accumulated, gather(on_cpu(local)))


def accumulated(old: Any, new: Any) -> Any:
    """Their sum, where None is nothing."""
    return new if old is None else old if new is None else add(old, new)


def add_up(tensor: Tensor) -> Tensor:
    """The sum over all processes, in place and on the device."""
    if count() > 1:
        distributed.all_reduce(tensor)
    return tensor


def on_cpu(value: Any) -> Any:
    return value.to("cpu") if hasattr(value, "to") else value


def _started() -> bool:
    return distributed.is_available() and distributed.is_initialized()


@cache
def _cpu_group() -> Any:
    """NCCL would take every object through the GPU."""
    return distributed.new_group(backend="gloo", timeout=PATIENCE)
