"""Training a mean voice under Lightning, in a way that a killed run can take up again."""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from typing import Any, Self

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.formats.checkpoint import Checkpoint, load_checkpoint, save_checkpoint
from adapt.lazy import Lazy
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Window
from adapt.neural.core.network import Network
from adapt.neural.methods import MeanVoice
from adapt.recipes.engine import processes
from adapt.recipes.engine.passes import Passes
from adapt.recipes.neural.speakers_in_place import SpeakersInPlace
from adapt.recipes.neural.voice_plan import VoicedWindow

log = logging.getLogger(__name__)
SECONDS_BETWEEN_SAVES = 120.0
_MOST_TIME_SAVING = 0.05  # A large model takes long to save, so it is saved less often.
_SPEAKERS = "speakers "  # before the names of their tensors
_STEPS_A_POINT = 20  # of the training curve


@dataclass(frozen=True)
class Step:
    index: int  # among the steps of all epochs and processes
    windows: list[Window]
    turns: Sequence[VoicedWindow] = ()  # for speaker-adaptive training: whose each window is

    def to(self, device: torch.device | str) -> Self:
        return replace(self, windows=[[clip.to(device) for clip in own] for own in self.windows])


def train_voice(
    network: Network,
    method: MeanVoice,
    steps: Sequence[Step],
    passes: Passes,
    progress: Path,
    seed: int,
    speakers: SpeakersInPlace | None = None,
) -> dict[str, Tensor]:
    """The new weights, by name. Until the end, the file `progress` holds how far it has come.

    The terms of `speakers` are trained with them, in place. A centred space is trained alone.
    """
    saved = None
    if processes.of_first(progress.exists()):
        saved = load_checkpoint(progress, "; delete it to train from the start")
        log.info("mean voice: resuming after %d of %d steps", saved.details["steps"], len(steps))
    if speakers is not None and saved:
        speakers.resume(saved.under(_SPEAKERS))
    elif speakers is not None:
        speakers.start(network, Lazy(lambda step: step.windows, steps), passes, seed)
    training = VoiceTraining(network, method, len(steps), progress, saved, seed, speakers)
    if left := range(training.steps_done, len(steps)):
        options = passes.mixed_precision() | {"gradient_clip_val": 1.0}
        passes.fit("mean voice", training, Lazy(steps.__getitem__, left), 1, **options)
    weights = {name: value.detach().cpu() for name, value in training.changes.replaced.items()}
    if not Changes(replaced=weights).is_finite():
        raise AdaptError("training the mean voice diverged: lower adapt.learning_rate")
    return weights


class VoiceTraining(LightningModule):
    """A step's randomness follows from its index, so a resumed run ends as an unbroken one."""

    def __init__(
        self,
        network: Network,
        method: MeanVoice,
        step_count: int,
        progress: Path,
        saved: Checkpoint | None,
        seed: int,
        speakers: SpeakersInPlace | None,
    ) -> None:
        super().__init__()
        self.network, self.step_count, self.progress, self.seed = (
            network,
            step_count,
            progress,
            seed,
        )
        self.augmentation, self.speakers = method.augmentation, speakers
        self.rate_at: Callable[[float], float] = method.rate_at
        self.saved, self.steps_done = saved, saved.details["steps"] if saved else 0
        start = {} if speakers and speakers.space.centred else network.tunable()
        self.names = list(start)
        self.weights = nn.ParameterList(
            (saved.tensors[name] if saved else value).detach().clone()
            for name, value in start.items()
        )
        self.losses: list[Tensor] = []
        self.next_save = time.monotonic() + SECONDS_BETWEEN_SAVES

    @property
    def changes(self) -> Changes:
        return Changes(replaced=dict(zip(self.names, self.weights, strict=True)))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """Lightning cannot clip the gradients of a fused optimiser under mixed precision."""
        groups: list[dict[str, Any]] = [{"params": list(self.weights), "relative_rate": 1.0}]
        groups += [self.speakers.parameter_group()] if self.speakers else []
        fused = self.trainer.precision == "32-true"
        self.optimiser = torch.optim.AdamW(groups, weight_decay=0, fused=fused)
        if self.saved:
            state: dict[int, dict[str, Tensor]] = {}
            for key, value in self.saved.tensors.items():
                if key.startswith("adam "):
                    _, index, name = key.split()
                    state.setdefault(int(index), {})[name] = value
            self.optimiser.load_state_dict(self.optimiser.state_dict() | {"state": state})
            self.saved = None
        return self.optimiser

    def training_step(self, step: Step, _: int) -> Tensor:
        middle = min(self.steps_done + processes.count() / 2, self.step_count)
        for group in self.optimiser.param_groups:
            group["lr"] = group["relative_rate"] * self.rate_at(middle / self.step_count)
        with self.changes.attached(self.network.model):
            random = Random(f"{self.seed} {step.index}")
            if self.speakers:
                masks = self.augmentation.masks_alone  # The windows come in their voices.
                loss = self.speakers(self.network, step.windows, step.turns, masks, random)
            else:
                loss = self.network.loss(step.windows, self.augmentation, random)
        self.losses.append(loss.detach())
        return loss

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        self.steps_done += processes.count()
        if self.speakers:
            self.speakers.remember()
        if len(self.losses) == _STEPS_A_POINT or self.steps_done >= self.step_count:
            for logger in self.loggers:
                logger.log_metrics(
                    {"loss": float(torch.stack(self.losses).mean())}, self.steps_done
                )
            self.losses.clear()
        due = time.monotonic() >= self.next_save or self.trainer.received_sigterm
        if due and not processes.rank():
            self._save()

    def _save(self) -> None:
        started, state = time.monotonic(), self.optimiser.state_dict()["state"]
        adam = {f"adam {n} {name}": x for n, own in state.items() for name, x in own.items()}
        tensors = self.changes.replaced | adam
        if self.speakers:
            tensors |= self.speakers.state_dict(prefix=_SPEAKERS)
        save_checkpoint(self.progress, Checkpoint(tensors, {"steps": self.steps_done}))
        pause = max(SECONDS_BETWEEN_SAVES, (time.monotonic() - started) / _MOST_TIME_SAVING)
        self.next_save = time.monotonic() + pause * bool(SECONDS_BETWEEN_SAVES)
