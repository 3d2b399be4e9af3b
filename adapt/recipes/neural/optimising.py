"""An `Optimisation` whose steps Lightning takes, on any devices and in any precision."""

import signal
from collections.abc import Sequence
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor

from adapt.lazy import Lazy
from adapt.neural.methods.optimisation import GRADIENT_LIMIT, Optimisation
from adapt.recipes.engine import processes
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.termination import on_signal, terminate

_STEPS_A_POINT = 20  # of the training curve


class Optimising(LightningModule):
    """A subclass writes `loss`. The optimisation's tensors must be those of its modules."""

    def __init__(self, optimisation: Optimisation) -> None:
        super().__init__()
        self.optimisation = optimisation
        self._losses: list[Tensor] = []
        self._asked_to_stop = False

    def loss(self, example: Any) -> Tensor:
        raise NotImplementedError

    def fit(self, name: str, examples: Sequence[Any], passes: Passes, **options: Any) -> None:
        """On those of the `examples` that are not yet done."""
        if left := range(self.optimisation.done, len(examples)):
            rest = Lazy(examples.__getitem__, left)
            passes.fit(name, self, rest, 1, gradient_clip_val=GRADIENT_LIMIT, **options)
        if self._asked_to_stop:  # after the last step
            terminate()

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Lightning cannot clip the gradients of a fused optimiser under mixed precision."""
        return self.optimisation.start(fused=self.trainer.precision == "32-true")

    def on_train_start(self) -> None:
        """SIGTERM waits for the end of the step, where all processes stop and the first saves."""
        on_signal(signal.SIGTERM, lambda: setattr(self, "_asked_to_stop", True))

    def training_step(self, example: Any, _: int) -> Tensor:
        self.optimisation.set_rates(self.optimisation.done + processes.count() / 2)
        self._losses.append((loss := self.loss(example)).detach())
        return loss

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        optimisation = self.optimisation
        optimisation.done += processes.count()
        if len(self._losses) == _STEPS_A_POINT or optimisation.done >= optimisation.steps:
            for logger in self.loggers:
                mean = float(torch.stack(self._losses).mean())
                logger.log_metrics({"loss": mean}, optimisation.done)
            self._losses.clear()
        stopping = any(processes.gather(self._asked_to_stop))
        if not processes.rank():
            optimisation.save(if_due=not stopping)
        if stopping:
            processes.gather(None)  # Once one task has ended, the others may be killed.
            terminate()
