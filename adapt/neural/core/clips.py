"""The speech that a network learns from, and how it is varied."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import Self

import torch
from torch import Tensor

from adapt.errors import require_at_most, require_non_negative, require_share
from adapt.neural.core.perturbations import Perturbation, Room
from adapt.settings import AugmentationSettings

_MASK_SECONDS = 0.2
_BAND_MASKS = 2


@dataclass(frozen=True)
class Clip:
    """A piece of speech that is short enough for the network to take whole."""

    samples: Tensor  # (samples,), at the network's rate
    text: str  # as the network would write it
    confidence: float | None = None  # of a guess, from 0 to 1; None for a transcript
    speech: bool = True  # False for silence, whose `text` is what the network says of it
    language: str | None = None  # where it is not that of the rest of the speech

    def to(self, device: torch.device | str) -> Self:
        return replace(self, samples=self.samples.to(device))


Window = list[Clip]  # heard one after another, as one recording
Plan = list[list[int]]  # one step of training: for each window, the indices of its clips


@dataclass(frozen=True, kw_only=True)
class Augmentation(AugmentationSettings):
    """Varies speech as its settings say. It also moves formants, by up to the share `warp`.

    The share `rooms` of the voices is heard in a simulated room.
    """

    warp: float = 0.0
    rooms: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_non_negative(warp=self.warp)
        require_at_most(0.3, warp=self.warp)
        require_share(rooms=self.rooms)

    def perturbation(self, random: Random) -> Perturbation:
        drawn = Perturbation.draw(self.speed, self.warp, self.channel, self.noise, random)
        in_room = self.rooms and random.random() < self.rooms
        return replace(drawn, room=Room.draw(random)) if in_room else drawn

    def played(self, samples: Tensor, random: Random) -> Tensor:
        return self.perturbation(random).applied_to(samples, random)

    @property
    def masks_alone(self) -> Self:
        return replace(self, speed=0, warp=0, channel=0, noise=0, rooms=0)

    def masked(self, features: Tensor, frame_rate: float, random: Random) -> Tensor:
        """Features (D, T), with their mean in the hidden places."""
        hidden, (size, frames) = torch.zeros(features.shape, dtype=torch.bool), features.shape
        widest = round(_MASK_SECONDS * frame_rate)
        for _ in range(int(2 * self.time_masks * frames / widest + random.random())):
            start = random.randrange(frames)
            hidden[:, start : start + random.randint(0, widest)] = True
        for _ in range(_BAND_MASKS):
            start = random.randrange(size)
            hidden[start : start + random.randint(0, int(self.band_masks * size / _BAND_MASKS))] = 1
        return features.where(~hidden.to(features.device), features.mean())


UNCHANGED = Augmentation(speed=0, channel=0, noise=0, time_masks=0, band_masks=0)


def with_anchors(steps: Sequence[Plan], clips: int, anchors: int, every: int) -> list[Plan]:
    """After `every` so many clips, a step gets a window of an anchor. Those follow the `clips`."""
    planned, seen, added = [], 0, 0
    for step in steps:
        seen += sum(map(len, step))
        if due := bool(anchors) and seen >= every * (added + 1):
            added += 1
        planned.append([*step, [clips + added % anchors]] if due else step)
    return planned
