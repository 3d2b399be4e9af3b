"""What every method for a network takes and gives."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import torch
from torch import Tensor

from adapt.methods.core.interfaces import Learnt
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Decoding, Guess, Network

log = logging.getLogger(__name__)
Step = TypeVar("Step")
NO_SPEECH = "no speech to adapt to"
_SECONDS_BETWEEN_LINES = 30


@dataclass(frozen=True)
class NetworkState:
    """What enrolment learnt about one speaker."""

    changes: Changes
    seconds: float  # of the audio that it used
    fallback: str | None = None  # what was done instead of the method as asked for, and why
    coefficients: Tensor | None = None  # (J,): the speaker in a few numbers, in place of `changes`


class NetworkAdapter(Learnt, ABC):
    """A method. It holds what training learnt; a speaker's state is returned, never stored."""

    enrols = True  # whether its state depends on the speaker's speech
    reads_words = True  # whether it needs the clips' texts, from transcripts or from a first pass
    copies = 3.0  # of the weights, that its work needs memory for

    def check(self, kind: str) -> None:
        """Refuses a kind of network that it cannot adapt."""

    @abstractmethod
    def forward(self, network: Network, clips: Sequence[Clip], seed: int = 0) -> NetworkState:
        """Enrol one speaker. The network is left as it was."""

    def enroll_each(
        self, network: Network, speakers: Sequence[Sequence[Clip]], seed: int = 0
    ) -> list[NetworkState]:
        """For `transcribe` below. Unlike those of `forward`, a state may have `coefficients`."""
        return [self(network, clips, seed) for clips in speakers]

    def transcribe(
        self, network: Network, waveforms: Sequence[Tensor], states: Tensor, decoding: Decoding
    ) -> list[Guess]:
        """Each waveform as its own speaker, whose coefficients are its row of `states` (B, J)."""
        raise NotImplementedError("this method's states have no coefficients")


def seconds_of(clips: Sequence[Clip], network: Network) -> float:
    return sum(len(clip.samples) for clip in clips) / network.rate


def descend(
    network: Network,
    changes: Changes,
    steps: Sequence[Step],
    loss_of: Callable[[Step], Tensor],
    rate_at: Callable[[float], float],
    seconds: float,
) -> NetworkState:
    """Adam on the `changes`, in place. `rate_at` takes the share of the steps that is done."""
    tensors = [tensor.requires_grad_() for tensor in changes.tensors()]
    optimiser, last_line = torch.optim.Adam(tensors, fused=True), time.monotonic()
    with torch.enable_grad(), changes.attached(network.model):
        for done, step in enumerate(steps):
            optimiser.param_groups[0]["lr"] = rate_at(done / len(steps))
            loss_of(step).backward()
            torch.nn.utils.clip_grad_norm_(tensors, 1.0)
            optimiser.step()
            optimiser.zero_grad()
            if time.monotonic() > last_line + _SECONDS_BETWEEN_LINES:
                log.info("enrolment: step %d of %d", done + 1, len(steps))
                last_line = time.monotonic()
    for tensor in tensors:
        tensor.requires_grad_(False)
    if not changes.is_finite():
        return NetworkState(Changes(), seconds, "not adapted: the training diverged")
    return NetworkState(changes, seconds)
