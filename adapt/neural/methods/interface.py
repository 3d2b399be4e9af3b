"""What every method for a network takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import torch
from torch import Tensor

from adapt.errors import listing
from adapt.learnt import Learnt
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Augmentation, Clip
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.methods.optimisation import Optimisation, saved_in


@dataclass(frozen=True)
class NetworkState:
    """What enrolment learnt about one speaker."""

    speaker: Speaker
    seconds: float  # of the audio that it used
    fallback: str | None = None  # what was done instead of the method as asked for, and why

    @classmethod
    def unadapted(cls, cause: str, seconds: float = 0.0) -> Self:
        return cls(STOCK, seconds, f"not adapted: {cause}")

    def folded(self, network: Network) -> Self:
        """With changes of the weights alone."""
        changes, lost = network.folded(self.speaker)
        cause = f"{listing(lost)} cannot be folded into weights: use adapt.attach" if lost else None
        return type(self)(Speaker(changes), self.seconds, cause or self.fallback)


NO_SPEECH = NetworkState(STOCK, 0.0, "no speech to adapt to")
DIVERGED = "not adapted: the training diverged"


class Attempt(NamedTuple):
    """How one enrolment is run."""

    seed: int = 0
    progress: Path | None = None  # a file in which long training keeps its place, to resume from


class NetworkAdapter(Learnt, ABC):
    """A method. It holds what training learnt; a speaker's state is returned, never stored."""

    name = "custom"  # in reports
    enrols = True  # whether its state depends on the speaker's speech
    reads_words = True  # whether it needs the clips' texts, from transcripts or from a first pass
    reads_guesses = True  # whether a first pass is of any use to it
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

    @abstractmethod
    def _enroll(self, network: Network, clips: Sequence[Clip], attempt: Attempt) -> NetworkState:
        """The `network` is its own."""


def seconds_of(clips: Sequence[Clip], network: Network) -> float:
    return sum(len(clip.samples) for clip in clips) / network.rate


def trained(
    changes: Changes,
    loss_at: Callable[[int, Speaker], Tensor],
    steps: int,
    rate_at: Callable[[float], float],
    network: Network,
    seconds: float,
    attempt: Attempt,
) -> NetworkState:
    """The `changes`, after so many steps on a loss from the `network`."""
    places = attempt.progress, saved_in(attempt.progress)
    optimisation = Optimisation(changes.named_tensors(), steps, rate_at, *places)
    optimisation.run(lambda step: loss_at(step, Speaker(changes)), network.dtype)
    if not changes.is_finite():
        return NetworkState(STOCK, seconds, DIVERGED)
    return NetworkState(Speaker(changes.map(Tensor.detach)), seconds)
