"""Adam on a network's changes, in a way that can be stopped and taken up again."""

import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from adapt.progress import Cancelled, advance

log = logging.getLogger(__name__)
SECONDS_BETWEEN_SAVES = 20.0
GRADIENT_LIMIT = 1.0  # of the norm
_MOST_TIME_SAVING = 0.05  # A large model takes long to save, so it is saved less often.
_FLOAT16_SCALE = 256.0  # of the loss; without it, small gradients would round to zero
_ADAM = "adam "  # in the file, before a tensor's number and the name of one of its moments


@dataclass
class Optimisation:
    """The `weights`, the optimiser and the schedule of `steps`, which `run` or Lightning takes.

    `rate_at` takes the share of the steps that is done. A step's loss must follow from its number
    alone: then a run that resumes from the file `progress` ends as an unbroken one does. Each of
    `more_groups` is for the optimiser, with a `relative_rate`, and `more_state` is saved too.
    """

    weights: Mapping[str, Tensor]
    steps: int
    rate_at: Callable[[float], float]
    progress: Path | None = None
    saved: Checkpoint | None = None  # as `saved_in` read it from there
    more_groups: Sequence[dict[str, Any]] = ()
    more_state: Callable[[], Mapping[str, Tensor]] = dict
    done: int = field(init=False)

    def __post_init__(self) -> None:
        self.done = self.saved.details["steps"] if self.saved else 0
        self._next_save = time.monotonic() + SECONDS_BETWEEN_SAVES
        if self.saved:
            log.info("Resuming after %d of %d steps", self.done, self.steps)
            for name, weight in self.weights.items():
                weight.detach().copy_(self.saved.tensors[name])

    def start(self, *, fused: bool = True) -> torch.optim.Optimizer:
        """Once the tensors are on their device."""
        weights = [weight.requires_grad_() for weight in self.weights.values()]
        groups = [{"params": weights, "relative_rate": 1.0}, *self.more_groups]
        self.optimiser = torch.optim.AdamW(groups, weight_decay=0, fused=fused)
        if self.saved:
            moments: dict[int, dict[str, Tensor]] = {}
            for key, value in self.saved.under(_ADAM).items():
                number, name = key.split()
                moments.setdefault(int(number), {})[name] = value.clone()
            self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": moments})
            self.saved = None
        return self.optimiser

    def set_rates(self, step: float) -> None:
        for group in self.optimiser.param_groups:
            group["lr"] = group["relative_rate"] * self.rate_at(min(1.0, step / self.steps))

    def save(self, *, if_due: bool = False) -> None:
        if self.progress is None or (if_due and time.monotonic() < self._next_save):
            return
        started, moments = time.monotonic(), self.optimiser.state_dict()["state"]
        adam = {
            f"{_ADAM}{n} {name}": x for n, state in moments.items() for name, x in state.items()
        }
        tensors = {**self.weights, **adam, **self.more_state()}
        save_checkpoint(self.progress, Checkpoint(tensors, {"steps": self.done}))
        pause = max(SECONDS_BETWEEN_SAVES, (time.monotonic() - started) / _MOST_TIME_SAVING)
        self._next_save = time.monotonic() + pause * bool(SECONDS_BETWEEN_SAVES)

    @torch.enable_grad()
    def run(self, loss_at: Callable[[int], Tensor], dtype: torch.dtype) -> None:
        """In this process. The loss comes from a network in that `dtype`."""
        optimiser, weights = self.start(), list(self.weights.values())
        scale = _FLOAT16_SCALE if dtype == torch.float16 else 1.0
        while self.done < self.steps:
            self.set_rates(self.done)
            (scale * loss_at(self.done)).backward()
            for weight in weights if scale != 1 else ():
                if weight.grad is not None:
                    weight.grad.div_(scale).nan_to_num_(0, 0, 0)
            torch.nn.utils.clip_grad_norm_(weights, GRADIENT_LIMIT)
            optimiser.step()
            optimiser.zero_grad()
            self.done += 1
            self.save(if_due=self.done < self.steps)
            try:
                advance(self.done / self.steps)
            except Cancelled:
                self.save()
                raise


def saved_in(progress: Path | None) -> Checkpoint | None:
    """How far an earlier run has come, if there was one and its file is whole."""
    try:
        return load_checkpoint(progress) if progress and progress.exists() else None
    except AdaptError as error:
        log.warning("%s, so this training starts again", error)
        return None
