"""How a method's passes over its training batches are run."""

from collections.abc import Callable, Sequence
from typing import Any

from adapt.records import total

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


IN_TURN = Runner()
