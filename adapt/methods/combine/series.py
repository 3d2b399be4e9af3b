"""Adapters one after another."""

from dataclasses import replace
from typing import Any

from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.hmm.acoustic_model import AcousticModel
from adapt.hmm.speaker_streams import SpeakerStream
from adapt.methods.core.interfaces import (
    Adapter,
    FeatureAdapter,
    JointState,
    Reads,
    UtteranceAdapter,
)
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech, Utterances
from adapt.methods.core.subspace import NestedBasis


class Series(Adapter[JointState]):
    """An adapter of features, then any adapter, which is trained and enrolled behind it.

    `second` may be another series. It always gets the `target` model of `first`, also for speakers
    on whom `first` fell back, because that is the model that it was trained for.
    """

    def __init__(self, first: FeatureAdapter[Any] | UtteranceAdapter, second: Adapter[Any]) -> None:
        super().__init__()
        names = f"not {type(first).__name__}, then {type(second).__name__}"
        leads = isinstance(first, FeatureAdapter | UtteranceAdapter)
        if not leads or not isinstance(second, nn.Module):
            raise AdaptError(f"a series is a feature adapter, then any adapter; {names}")
        if Reads.SPECTRA in second.reads or Reads.UTTERANCES in second.reads & ~first.reads:
            raise AdaptError(
                f"a series changes spectra first, then utterances, then speakers; {names}"
            )
        if Reads.LATTICES in second.reads:
            raise AdaptError("RDLT cannot follow in a series; `cmllr=true` puts CMLLR before it")
        self.first, self.second, self.reads = first, second, first.reads | second.reads

    def separate_parts(self) -> dict[str, Adapter[Any]]:
        return {"second": self.second} | ({} if self.second.state_dict() else {"first": self.first})

    def feature_parts(self, model: AcousticModel) -> list[tuple[Adapter[Any], AcousticModel]]:
        behind = self.second.feature_parts(self.first.target(model))
        return self.first.feature_parts(model) + behind

    def nested_basis(self, settings: dict[str, Any]) -> tuple[NestedBasis | None, dict[str, Any]]:
        part, second = self.second.nested_basis(settings["second"])
        return part, settings | {"second": second}

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        first = self.first
        first.fit(model, speech)
        if not self.second.state_dict():
            return
        if isinstance(first, UtteranceAdapter):
            behind = speech.behind(first.prepare, model.silent)
        else:

            def step(batch: AlignedSpeech) -> AlignedSpeech:
                return first.adapt_speech(batch, first.enroll_for_target(model, batch))

            behind = speech.with_batches(speech.run.keep(step, speech.batches))
        self.second.fit(first.target(model), behind)

    def prepare(self, utterances: Utterances) -> Utterances:
        return self.second.prepare(self.first.prepare(utterances))

    def prepared_width(self, width: int) -> int:
        return self.second.prepared_width(width)

    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> JointState:
        speech = speech[speech.weights > 0]
        first = self.first.enroll_for_target(model, speech)
        second = self.second.enroll(
            self.first.target(model), self.first.adapt_speech(speech, first)
        )
        return JointState(first.counts, first.gains + second.gains, (first, second))

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: JointState
    ) -> tuple[AcousticModel, Tensor]:
        first, second = state.steps
        _, frames = self.first.adapt(model, frames, first)
        return self.second.adapt(self.first.target(model), frames, second)

    def streams(
        self, model: AcousticModel, speech: Utterances, state: JointState
    ) -> list[SpeakerStream]:
        first, second = state.steps
        if isinstance(self.first, FeatureAdapter):
            frames = self.first.adapt_frames(speech.frames, speech.frame_speakers, first)
            speech = replace(speech, frames=frames)
        return self.second.streams(self.first.target(model), speech, second)
