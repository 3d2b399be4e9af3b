"""Training in which each process takes its own batches, and none takes one twice."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.strategies import DDPStrategy
from torch import Tensor

from adapt.lazy import Lazy
from adapt.recipes.engine import processes

log = logging.getLogger(__name__)

Batch = TypeVar("Batch")


@dataclass(frozen=True)
class Turn(Generic[Batch]):
    """One step of one process. All take equally many, so the last may have no batch."""

    batch: Batch | None
    index: int  # among the batches of all processes
    done: float  # the share of the epoch that is over after this step


def turns(batches: Sequence[Batch]) -> Sequence[Turn[Batch]]:
    steps = -(-len(batches) // processes.count())

    def turn(step: int) -> Turn[Batch]:
        index = step * processes.count() + processes.rank()
        return Turn(batches[index] if index < len(batches) else None, index, (step + 1) / steps)

    return Lazy(turn, range(steps))


def with_frames(loss: Tensor, frames: int) -> Tensor:
    """(2,): a summed loss, and the frames that it is of."""
    return torch.stack([loss.detach(), loss.new_full((), frames)])


def mean_loss(parts: Iterable[Tensor]) -> float:
    """A frame, over the results of `with_frames` in all processes."""
    loss, frames = processes.total([torch.zeros(()), *parts]).expand(2).tolist()
    return loss / max(1, frames)


class ShardedModule(LightningModule):
    """Its steps get a `Turn`. It sums its statistics or gradients over the processes itself."""

    def __init__(self) -> None:
        super().__init__()
        self.automatic_optimization, self.best_loss = False, torch.inf

    def prepare_ahead(self, turn: Turn[Any]) -> None:
        """Work on the CPU that the step will need. Another thread may do it, one step early."""

    def transfer_batch_to_device(self, turn: Any, device: Any, dataloader_idx: int) -> Any:
        return replace(turn, batch=turn.batch.to(device)) if hasattr(turn.batch, "to") else turn

    @staticmethod
    def add_up_gradients(parameters: Iterable[Tensor]) -> None:
        for value in parameters:
            assert value.grad is not None
            processes.add_up(value.grad)

    def improves(self, dev: Sequence[Batch], loss_of: Callable[[Batch], Tensor]) -> bool:
        """Whether the loss on `dev`, from `with_frames`, is the best yet. If not, training stops.

        Without dev speech, every epoch improves.
        """
        loss = mean_loss(loss_of(dev[index]) for index in processes.share(len(dev)))
        if dev:
            log.info("dev: %.5f a frame", loss)
            self.record(dev_loss=loss)
        if better := loss <= self.best_loss:
            self.best_loss = loss
        else:
            self.trainer.should_stop = True
        return better

    def record(self, **values: float) -> None:
        """Points of the training curves. EM takes no optimiser steps, so the axis is the epoch."""
        for logger in self.loggers:
            logger.log_metrics(values, self.current_epoch)


class ShardedStrategy(DDPStrategy):
    """DDP refuses a module without parameters, and overwrites buffers that EM has resized."""

    def __init__(self) -> None:
        super().__init__(timeout=processes.PATIENCE, find_unused_parameters=True)

    def configure_ddp(self) -> None:
        if not isinstance(self.lightning_module, ShardedModule):
            super().configure_ddp()
