"""Adapters side by side: equation 2 of Remes, Palomäki and Kurimo."""

from typing import Any

from torch import Tensor

from adapt.errors import require_share
from adapt.hmm.acoustic_model import AcousticModel
from adapt.hmm.streams import join_streams
from adapt.methods.interfaces import Adapter, AlignedSpeech, JointState, TrainingSpeech


class Parallel(Adapter[JointState]):
    """Each adapts alone. The first gives `weight` of the log-likelihoods, the second the rest."""

    def __init__(self, first: Adapter[Any], second: Adapter[Any], weight: float = 0.7) -> None:
        super().__init__()
        require_share(weight=weight)
        self.first, self.second, self.weight = first, second, weight

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        self.first.fit(model, speech)
        self.second.fit(model, speech)

    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> JointState:
        first, second = self.first.enroll(model, speech), self.second.enroll(model, speech)
        return JointState(
            first.counts, second.gains.lerp(first.gains, self.weight), (first, second)
        )

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: JointState
    ) -> tuple[AcousticModel, Tensor]:
        first, second = state.steps
        return join_streams(
            self.first.adapt(model, frames, first),
            self.second.adapt(model, frames, second),
            self.weight,
        )
