"""What every method takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.gmm.mixtures import Mixtures
from adapt.gmm.statistics import Posteriors
from adapt.hmm.acoustic_model import AcousticModel
from adapt.kernels.tiling import Tiling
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

    @property
    def counts(self) -> Tensor:
        """(S,): weighted frames."""
        weights = self.weights.double()
        return weights.new_zeros(self.speaker_count).index_add(0, self.speakers, weights)


Result = TypeVar("Result")


def _map_in_turn(step: Callable[[Any], Result], batches: Sequence[Any]) -> list[Result]:
    return [step(batch) for batch in batches]


@dataclass(frozen=True)
class TrainingSpeech:
    """The speech that a method learns from, in batches of whole speakers."""

    batches: Sequence[AlignedSpeech]
    # The batches of the unperturbed speech, with its frequency axis stretched by a factor.
    warped: Callable[[float], Sequence[AlignedSpeech]] | None = None
    # Runs a pass. Recipes put Lightning here.
    run: Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]] = _map_in_turn

    def map(self, step: Callable[[AlignedSpeech], Result]) -> list[Result]:
        return self.run(step, self.batches)

    @property
    def speaker_count(self) -> int:
        return sum(batch.speaker_count for batch in self.batches)


@dataclass(frozen=True)
class SpeakerState(Record):
    """What enrolment learnt about S speakers. `state[i]` is the state of speaker i alone."""

    counts: Tensor  # (S,): weighted frames
    gains: Tensor  # (S,): the rise of the method's objective, in nats a frame

    def fallbacks(self) -> list[str | None]:
        """For each speaker, what was used instead of the method as asked for, and why."""
        return [None] * len(self.counts)

    def _too_brief(self, adapted: Tensor) -> list[str | None]:
        """The fallbacks of a method that leaves alone all but the `adapted` (S,) speakers."""
        rows = zip(adapted.tolist(), self.counts.tolist(), strict=True)
        return [None if done else f"not adapted: only {count:.0f} frames" for done, count in rows]


@dataclass(frozen=True)
class JointState(SpeakerState):
    """The states of several methods that all apply."""

    steps: tuple[SpeakerState, ...]

    def fallbacks(self) -> list[str | None]:
        by_speaker = zip(*(step.fallbacks() for step in self.steps), strict=True)
        return ["; ".join(dict.fromkeys(filter(None, causes))) or None for causes in by_speaker]


State = TypeVar("State", bound=SpeakerState)


class Adapter(nn.Module, ABC, Generic[State]):
    """A method. It holds what training learnt; a speaker's state is returned, never stored."""

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        """Learn from the training speakers, for use with `model`. Some methods need nothing."""

    def _require_fit(self) -> None:
        if any(value.numel() == 0 for value in self.state_dict().values()):
            raise AdaptError(f"{type(self).__name__} must first be trained with `fit`, or loaded")

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *rest: Any) -> None:
        """Shapes follow from the model that was fitted, so they are taken from what is loaded."""
        for name, value in (*self._parameters.items(), *self._buffers.items()):
            if value is not None and prefix + name in state_dict:
                value.data = value.new_empty(state_dict[prefix + name].shape)
        super()._load_from_state_dict(state_dict, prefix, *rest)

    @abstractmethod
    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> State:
        """The states of all speakers of `speech`, at once."""

    @abstractmethod
    def adapt(
        self, model: AcousticModel, frames: Tensor, state: State
    ) -> tuple[AcousticModel, Tensor]:
        """The model and the frames (T, D) with which to recognise the one speaker of `state`."""


def unfitted() -> nn.Parameter:
    return nn.Parameter(torch.empty(0))


class FeatureAdapter(Adapter[State]):
    @abstractmethod
    def forward(self, features: Tensor, state: State) -> Tensor:
        """Adapt features (S, T, D), row s with the state of speaker s."""

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: State
    ) -> tuple[AcousticModel, Tensor]:
        return self.target(model), self(frames[None], state)[0]

    def target(self, model: AcousticModel) -> AcousticModel:
        """The model that adapted features fit."""
        return model

    def enroll_for_target(self, model: AcousticModel, speech: AlignedSpeech) -> State:
        """As `enroll`, but even a speaker on whom the method falls back is fitted to `target`."""
        return self.enroll(model, speech)

    def adapt_speech(self, speech: AlignedSpeech, state: State) -> AlignedSpeech:
        tiling = Tiling.of(speech.speakers, speech.speaker_count)
        tiles = self(tiling.tile(speech.frames), state[tiling.groups])
        return replace(speech, frames=tiling.untile(tiles))


class ModelAdapter(Adapter[State]):
    @abstractmethod
    def forward(self, model: AcousticModel, state: State) -> AcousticModel:
        """The model of the one speaker of `state`."""

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: State
    ) -> tuple[AcousticModel, Tensor]:
        return self(model, state), frames
