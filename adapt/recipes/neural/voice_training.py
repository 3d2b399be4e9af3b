"""Training a mean voice under Lightning, in a way that a killed run can take up again."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from typing import Any, Self

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.lazy import Lazy
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Augmentation, Window
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.methods.mean_voice import MeanVoice
from adapt.neural.methods.optimisation import Optimisation, saved_in
from adapt.recipes.engine import processes
from adapt.recipes.engine.passes import Passes
from adapt.recipes.neural.optimising import Optimising
from adapt.recipes.neural.speakers_in_place import SpeakersInPlace
from adapt.recipes.neural.voice_plan import Turn

_SPEAKERS = "speakers "  # before the names of their tensors


@dataclass(frozen=True)
class Step:
    index: int  # among the steps of all epochs and processes
    windows: list[Window]
    turns: Sequence[Turn] = ()  # for speaker-adaptive training: whose each window is

    def to(self, device: torch.device | str) -> Self:
        return replace(self, windows=[[x.to(device) for x in window] for window in self.windows])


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
    saved = saved_in(progress) if processes.of_first(progress.exists()) else None
    start = {} if speakers and speakers.space.centred else network.tunable()
    weights: dict[str, Tensor] = {n: nn.Parameter(x.detach().clone()) for n, x in start.items()}
    optimisation = Optimisation(weights, len(steps), method.rate_at, progress, saved)
    if speakers is not None:
        if saved:
            speakers.resume(saved.under(_SPEAKERS))
        else:
            speakers.start(network, Lazy(lambda step: step.windows, steps), passes, seed)
        optimisation.more_groups = [speakers.parameter_group()]
        optimisation.more_state = lambda: speakers.state_dict(prefix=_SPEAKERS)
    training = VoiceTraining(optimisation, network, method.augmentation, seed, speakers)
    training.fit("mean voice", steps, passes, **passes.mixed_precision())
    weights = {name: weight.detach().cpu() for name, weight in weights.items()}
    if not Changes(replaced=weights).is_finite():
        raise AdaptError("training the mean voice diverged: lower adapt.learning_rate")
    return weights


class VoiceTraining(Optimising):
    """A step's randomness follows from its index, so a resumed run ends as an unbroken one."""

    def __init__(
        self,
        optimisation: Optimisation,
        network: Network,
        augmentation: Augmentation,
        seed: int,
        speakers: SpeakersInPlace | None,
    ) -> None:
        super().__init__(optimisation)
        self.weights = nn.ParameterList(optimisation.weights.values())
        self.network, self.speakers = network, speakers
        self.augmentation, self.seed = augmentation, seed

    def loss(self, example: Step) -> Tensor:
        voice = Speaker(Changes(replaced=dict(self.optimisation.weights)))
        network, random = self.network.as_speaker(voice), Random(f"{self.seed} {example.index}")
        if self.speakers is None:
            return network.costs(example.windows, self.augmentation, random).mean()
        masks = self.augmentation.masks_alone  # The windows come in their voices.
        return self.speakers(network, example.windows, example.turns, masks, random)

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        if self.speakers:
            self.speakers.remember()
        super().on_train_batch_end()
