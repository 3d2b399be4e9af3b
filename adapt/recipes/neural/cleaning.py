"""A frozen network that hears its audio through a frontend."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import nn

from adapt.data.enrollment import Protocol
from adapt.data.waveforms import Waveforms
from adapt.errors import AdaptError
from adapt.features.whisper import WhisperFbank
from adapt.frontend import Frontend
from adapt.kernels.core.threads import parallel_map
from adapt.neural.core.changes import Changes
from adapt.neural.methods.interface import NetworkState
from adapt.recipes.neural.recogniser import NetworkRecogniser, Speaker
from adapt.recipes.recognition.recogniser import Hypotheses


@dataclass
class CleanedRecogniser(NetworkRecogniser):
    """Each utterance is cleaned alone, when it is adapted or, `for_a_user`, always."""

    frontend: Frontend = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.adapts, rate = True, self.network.rate
        if not isinstance(self.frontend.fbank, WhisperFbank):
            raise AdaptError("a network needs a frontend that was made with kind=whisper")
        if rate != self.frontend.sample_rate:
            raise AdaptError(f"a frontend cannot serve a network that takes audio at {rate} Hz")

    def modules(self) -> Sequence[nn.Module]:
        return [self.network, self.frontend]

    def prepare(self, batch: Waveforms, *, adapting: bool) -> Waveforms:
        @torch.no_grad()
        def cleaned(samples: torch.Tensor) -> torch.Tensor:
            return self.frontend.resynthesise(samples[None])[0]

        if not (adapting or self.for_a_user):
            return batch
        return replace(batch, samples=tuple(parallel_map(cleaned, batch.samples)))

    def enroll(self, batch: Waveforms, sources: Hypotheses, protocol: Protocol) -> list[Speaker]:
        return [Speaker(NetworkState(Changes(), 0.0)) for _ in sources]
