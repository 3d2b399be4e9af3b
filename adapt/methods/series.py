"""Adapters one after another."""

from dataclasses import replace
from typing import Any

from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.hmm.acoustic_model import AcousticModel
from adapt.methods.interfaces import (
    Adapter,
    AlignedSpeech,
    FeatureAdapter,
    JointState,
    TrainingSpeech,
)


class Series(Adapter[JointState]):
    """A feature adapter, then any adapter, which is trained and enrolled behind it.

    `second` may be another series. It always gets the `target` model of `first`, also for speakers
    on whom `first` fell back, because that is the model that it was trained for.
    """

    def __init__(self, first: FeatureAdapter[Any], second: Adapter[Any]) -> None:
        super().__init__()
        if not isinstance(first, FeatureAdapter) or not isinstance(second, nn.Module):
            raise AdaptError(
                f"a series is a feature adapter, then any adapter; not {type(first).__name__}, "
                f"then {type(second).__name__}"
            )
        self.first, self.second = first, second

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        self.first.fit(model, speech)
        target = self.first.target(model)
        adapted = speech.map(
            lambda batch: self.first.adapt_speech(batch, self.first.enroll_for_target(model, batch))
        )
        self.second.fit(target, replace(speech, batches=adapted, warped=None))

    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> JointState:
        target, speech = self.first.target(model), speech[speech.weights > 0]
        first = self.first.enroll_for_target(model, speech)
        second = self.second.enroll(target, self.first.adapt_speech(speech, first))
        return JointState(first.counts, first.gains + second.gains, (first, second))

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: JointState
    ) -> tuple[AcousticModel, Tensor]:
        first, second = state.steps
        return self.second.adapt(
            self.first.target(model), self.first(frames[None], first)[0], second
        )
