"""What every method for a network takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from adapt.methods.core.interfaces import Learnt
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Augmentation, Clip
from adapt.neural.core.network import Network

NO_SPEECH = "no speech to adapt to"


@dataclass(frozen=True)
class NetworkState:
    """What enrolment learnt about one speaker."""

    changes: Changes
    seconds: float  # of the audio that it used
    fallback: str | None = None  # what was done instead of the method as asked for, and why
    coefficients: Tensor | None = None  # (J,): the speaker in a few numbers, in place of `changes`
    # In a centred space, what `changes` are made of: coefficients, and any change on top of them.
    parts: tuple[Tensor, Changes] | None = None


class Attempt(NamedTuple):
    """How one enrolment is run."""

    seed: int = 0
    progress: Path | None = None  # a file in which long training keeps its place, to resume from


class NetworkAdapter(Learnt, ABC):
    """A method. It holds what training learnt; a speaker's state is returned, never stored."""

    name = "custom"  # in reports
    enrols = True  # whether its state depends on the speaker's speech
    reads_words = True  # whether it needs the clips' texts, from transcripts or from a first pass
    copies = 3.0  # of the weights in float32, that its work needs memory for

    def check(self, family: type[Network]) -> None:
        """Refuses a family of networks that it cannot adapt."""

    def dtype_for(self, network: Network) -> torch.dtype:
        """That of the frozen weights while it enrols."""
        return torch.promote_types(network.dtype, torch.float32)

    def passes(self, seconds: float) -> float:
        """How often it learns from each of so many seconds of transcribed speech."""
        return 1.0

    def settings(self) -> dict[str, str]:
        """Those of it and of its parts, as text. They tell one method's work from another's."""
        plain = bool, int, float, str, tuple, list, type(None), Augmentation
        return {
            f"{owner}.{name}": repr(value)
            for owner, part in self.named_modules()
            for name, value in vars(part).items()
            if isinstance(value, plain) and not name.startswith("_") and name != "training"
        }

    def forward(
        self, network: Network, clips: Sequence[Clip], seed: int = 0, progress: Path | None = None
    ) -> NetworkState:
        """Enrol one speaker, on a view of the network, which is so left as it was."""
        self.check(type(network))
        view = network.view(dtype=self.dtype_for(network))
        return self._enroll(view, clips, Attempt(seed, progress))

    def enroll_each(
        self, network: Network, speakers: Sequence[Sequence[Clip]], seed: int = 0
    ) -> list[NetworkState]:
        """Unlike those of `forward`, a state may have `coefficients`, which `serving` takes."""
        return [self(network, clips, seed) for clips in speakers]

    def serving(self, view: Network, states: Tensor) -> AbstractContextManager[None]:
        """Inside, the `view` hears a call's n-th waveform as row n of `states` (B, J)."""
        raise NotImplementedError("this method's states have no coefficients")

    @abstractmethod
    def _enroll(self, network: Network, clips: Sequence[Clip], attempt: Attempt) -> NetworkState:
        """The `network` is its own."""


def seconds_of(clips: Sequence[Clip], network: Network) -> float:
    return sum(len(clip.samples) for clip in clips) / network.rate
