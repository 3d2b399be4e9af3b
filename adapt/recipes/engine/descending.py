"""A method's training by gradient, as a Lightning module."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from adapt.methods.core.descent import Descent

_STEPS_A_POINT = 20  # of the training curve


class Descending(LightningModule):
    """The loss also needs the `frozen` modules on the device. Processes need not exchange those."""

    def __init__(self, descent: Descent, frozen: Sequence[nn.Module]) -> None:
        super().__init__()
        self.descent, self.trained, self.frozen = descent, descent.trained, tuple(frozen)
        self.losses: list[Tensor] = []

    def configure_optimizers(self) -> Any:
        steps = math.ceil(len(self.descent.examples) / self.trainer.world_size)
        optimiser, schedule = self.descent.optimiser(steps)
        return [optimiser], [{"scheduler": schedule, "interval": "step"}]

    def on_train_start(self) -> None:
        for module in self.frozen:
            module.to(self.device)

    def training_step(self, example: Any, _: int) -> Tensor:
        loss = self.descent.loss(example)
        self.losses.append(loss.detach())
        if len(self.losses) == _STEPS_A_POINT or self.trainer.is_last_batch:
            for logger in self.loggers:
                mean = float(torch.stack(self.losses).mean())
                logger.log_metrics({"loss": mean}, self.global_step + 1)
            self.losses.clear()
        return loss

    def teardown(self, stage: str) -> None:
        self.zero_grad()
        for module in self.frozen:
            module.cpu()
