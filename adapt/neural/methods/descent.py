"""Adam on one speaker's changes, in a way that can be cancelled and taken up again."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from adapt.neural.core.changes import Changes
from adapt.neural.core.network import Network
from adapt.neural.methods.interface import NetworkState
from adapt.progress import Cancelled, advance

log = logging.getLogger(__name__)
SECONDS_BETWEEN_SAVES = 20.0
_FLOAT16_SCALE = 256.0  # of the loss; without it, small gradients would round to zero


def descend(
    network: Network,
    changes: Changes,
    steps: int,
    loss_at: Callable[[int], Tensor],
    rate_at: Callable[[float], float],
    seconds: float,
    progress: Path | None,
) -> NetworkState:
    """Trains the `changes` in place. `rate_at` takes the share of the steps that is done.

    A step's loss must follow from its number alone. Then a run that resumes from the file
    `progress` ends as an unbroken one does.
    """
    tensors = [tensor.requires_grad_() for tensor in changes.tensors()]
    optimiser, last_save = torch.optim.Adam(tensors, fused=True), time.monotonic()
    scale = _FLOAT16_SCALE if network.dtype == torch.float16 else 1.0
    with torch.enable_grad(), changes.attached(network.model):
        for step in range(_resumed(progress, optimiser, steps), steps):
            optimiser.param_groups[0]["lr"] = rate_at(step / steps)
            (scale * loss_at(step)).backward()
            for tensor in tensors if scale != 1 else ():
                if tensor.grad is not None:
                    tensor.grad.div_(scale).nan_to_num_(0, 0, 0)
            torch.nn.utils.clip_grad_norm_(tensors, 1.0)
            optimiser.step()
            optimiser.zero_grad()
            if step + 1 == steps or time.monotonic() > last_save + SECONDS_BETWEEN_SAVES:
                _save(progress, optimiser, step + 1)
                last_save = time.monotonic()
            try:
                advance((step + 1) / steps)
            except Cancelled:
                _save(progress, optimiser, step + 1)
                raise
    changes = changes.map(Tensor.detach)
    if not changes.is_finite():
        return NetworkState(Changes(), seconds, "not adapted: the training diverged")
    return NetworkState(changes, seconds)


def _save(progress: Path | None, optimiser: torch.optim.Optimizer, done: int) -> None:
    if progress is not None:
        tensors = {
            f"{index} {name}": value
            for index, tensor in enumerate(optimiser.param_groups[0]["params"])
            for name, value in {"value": tensor, **optimiser.state.get(tensor, {})}.items()
        }
        save_checkpoint(progress, Checkpoint(tensors, {"steps": done}))


@torch.no_grad()
def _resumed(progress: Path | None, optimiser: torch.optim.Optimizer, steps: int) -> int:
    """How many steps are already done."""
    if progress is None or not progress.exists():
        return 0
    try:
        saved = load_checkpoint(progress)
    except AdaptError as error:
        log.warning("%s, so this training starts again", error)
        return 0
    for index, tensor in enumerate(optimiser.param_groups[0]["params"]):
        state = {
            name: x.to(tensor.device, copy=True) for name, x in saved.under(f"{index} ").items()
        }
        tensor.copy_(state.pop("value"))
        optimiser.state[tensor].update(state)
    log.info("Resuming after %d of %d steps", saved.details["steps"], steps)
    return saved.details["steps"]
