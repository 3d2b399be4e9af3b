"""How a method's passes over its training batches are run."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import torch

from adapt.methods.core.descent import GRADIENT_LIMIT, Descent
from adapt.records import total

log = logging.getLogger(__name__)
_STEPS_A_LINE = 500
Step = Callable[[Any], Any]


def _in_turn(step: Step, batches: Sequence[Any]) -> list[Any]:
    return [step(batch) for batch in batches]


class Runner:
    """Recipes put Lightning here. A step may then run on any device and in another process.

    So it returns what it found, and changes nothing else.
    """

    def __init__(self, run: Callable[[Step, Sequence[Any]], list[Any]] = _in_turn) -> None:
        self.run = run

    def __call__(self, step: Step, batches: Sequence[Any]) -> list[Any]:
        return self.run(step, batches)

    def keep(self, step: Step, batches: Sequence[Any]) -> Sequence[Any]:
        """Likewise, for results that grow with the corpus. They may wait on disk."""
        return self(step, batches)

    def sum(self, step: Step, batches: Sequence[Any]) -> Any:
        return total(self(step, [batch])[0] for batch in batches)

    @torch.enable_grad()
    def descend(self, descent: Descent) -> None:
        """Unlike the others, it changes the trained weights, alike in all processes."""
        optimiser, schedule = descent.optimiser(steps := len(descent.examples))
        for done, example in enumerate(descent.examples, 1):
            descent.loss(example).backward()
            torch.nn.utils.clip_grad_norm_(descent.trained.parameters(), GRADIENT_LIMIT)
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
            if done % _STEPS_A_LINE == 0:
                log.info("%s: %d%%", descent.name, 100 * done // steps)


IN_TURN = Runner()
