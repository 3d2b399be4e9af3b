"""Batches of audio, for recognisers that make their own features."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from adapt.data.utterance import Utterance


@dataclass(frozen=True)
class Waveforms:
    utterances: tuple[Utterance, ...]
    samples: tuple[Tensor, ...]  # each (samples,), in [-1, 1]; empty where there was no audio
    rate: int

    def to(self, device: torch.device | str) -> Self:
        return replace(self, samples=tuple(waveform.to(device) for waveform in self.samples))
