"""A frozen network that hears a corpus through a frontend."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

from torch import nn

from adapt.data.enrollment import Protocol
from adapt.data.waveforms import Waveforms
from adapt.frontend import Frontend
from adapt.kernels.core.threads import parallel_map
from adapt.neural.cleaning import cleaned, require_fit_for
from adapt.neural.core.speaker import STOCK
from adapt.neural.methods.interface import NetworkState
from adapt.recipes.neural.recogniser import EnrolledSpeaker, NetworkRecogniser
from adapt.recipes.recognition.recogniser import Hypotheses


@dataclass
class CleanedRecogniser(NetworkRecogniser):
    """When it is adapted, each utterance is cleaned alone."""

    frontend: Frontend = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.adapts = True
        require_fit_for(self.frontend, self.network.rate)

    def modules(self) -> Sequence[nn.Module]:
        return [self.network, self.frontend]

    def prepare(self, batch: Waveforms, *, adapting: bool) -> Waveforms:
        if not adapting:
            return batch
        clean = partial(cleaned, frontend=self.frontend)
        return replace(batch, samples=tuple(parallel_map(clean, batch.samples)))

    def enroll(
        self, batch: Waveforms, sources: Hypotheses, protocol: Protocol
    ) -> list[EnrolledSpeaker]:
        return [EnrolledSpeaker(NetworkState(STOCK, 0.0)) for _ in sources]
