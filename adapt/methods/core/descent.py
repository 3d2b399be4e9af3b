"""Training by gradient, as a method describes it to whatever runs it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

GRADIENT_LIMIT = 1.0  # of the norm
_WARM_UP = 0.05  # of the steps


@dataclass(frozen=True)
class Descent:
    """Adam lowers the `loss` of one of the `examples` after another, in the `trained` weights.

    The learning rate rises briefly, and then falls in a line to 0.
    """

    name: str
    trained: nn.Module
    loss: Callable[[Any], Tensor]
    examples: Sequence[Any]
    learning_rate: float

    def optimiser(self, steps: int) -> tuple[torch.optim.Optimizer, Any]:
        """With its schedule, which moves on after each of the `steps`."""
        optimiser = torch.optim.AdamW(self.trained.parameters(), self.learning_rate, foreach=True)
        return optimiser, torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda done: min((done + 1) / (_WARM_UP * steps), 1 - done / steps)
        )
