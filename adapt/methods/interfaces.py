"""What every method takes and gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, TypeVar

from torch import Tensor, nn

from adapt.gmm.mixtures import Mixtures
from adapt.gmm.statistics import Posteriors
from adapt.hmm.acoustic_model import AcousticModel
from adapt.records import Record


@dataclass(frozen=True)
class AlignedSpeech(Record):
    """T frames of enrolment speech from S speakers, in any order.

    States aligned to a transcript make enrolment supervised; those of a first recognition pass make
    it unsupervised.
    """

    frames: Tensor  # (T, D)
    states: Tensor  # (T,): tied states
    weights: Tensor  # (T,): how much each frame counts; usually 0 on silence and 1 elsewhere
    speakers: Tensor  # (T,): from 0 up to speaker_count
    speaker_count: int

    def posteriors(self, mixtures: Mixtures) -> Posteriors:
        return mixtures.posteriors(self.frames, self.states).weighted(self.weights)


@dataclass(frozen=True)
class SpeakerState(Record):
    """What enrolment learnt about S speakers. `state[i]` is the state of speaker i alone."""

    counts: Tensor  # (S,): weighted frames
    gains: Tensor  # (S,): the rise of the method's objective, in nats a frame

    def fallbacks(self) -> list[str | None]:
        """For each speaker, what was used instead of the method as asked for, and why."""
        return [None] * len(self.counts)


State = TypeVar("State", bound=SpeakerState)


class Adapter(nn.Module, ABC, Generic[State]):
    """A method. It holds what training learnt; a speaker's state is returned, never stored."""

    @abstractmethod
    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> State:
        """The states of all speakers of `speech`, at once."""

    @abstractmethod
    def adapt(
        self, model: AcousticModel, frames: Tensor, state: State
    ) -> tuple[AcousticModel, Tensor]:
        """The model and the frames (T, D) with which to recognise the one speaker of `state`."""


class FeatureAdapter(Adapter[State]):
    @abstractmethod
    def forward(self, features: Tensor, state: State) -> Tensor:
        """Adapt features (S, T, D), row s with the state of speaker s."""

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: State
    ) -> tuple[AcousticModel, Tensor]:
        return model, self(frames[None], state)[0]


class ModelAdapter(Adapter[State]):
    @abstractmethod
    def forward(self, model: AcousticModel, state: State) -> AcousticModel:
        """The model of the one speaker of `state`."""

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: State
    ) -> tuple[AcousticModel, Tensor]:
        return self(model, state), frames
