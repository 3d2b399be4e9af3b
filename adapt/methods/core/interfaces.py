"""What every method takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import Any, ClassVar, Generic, TypeVar

import torch
from torch import Tensor

from adapt.hmm.acoustic_model import AcousticModel
from adapt.hmm.speaker_streams import SpeakerStream
from adapt.kernels.core.tiling import Tiling
from adapt.learnt import Learnt
from adapt.methods.core.speech import AlignedSpeech, TrainingSpeech, Utterances
from adapt.methods.core.subspace import NestedBasis
from adapt.records import Record


class Reads(Flag):
    """What a method needs of the speech. Recipes provide only that."""

    NOTHING = 0
    STATES = auto()  # in `enroll`, from a transcript or a decoding pass
    UTTERANCES = auto()  # whole, in `prepare`
    SPECTRA = auto()
    LOCAL_SNR = auto()
    CONTEXT = auto()  # `adapt` gets one utterance at a time
    LATTICES = auto()  # in `fit`, of the training and the dev speech


@dataclass(frozen=True)
class SpeakerState(Record):
    """What enrolment learnt about S speakers. `state[i]` is the state of speaker i alone."""

    counts: Tensor  # (S,): weighted frames
    gains: Tensor  # (S,): the rise of the method's objective, in nats a frame

    def fallbacks(self) -> list[str | None]:
        """For each speaker, what was used instead of the method as asked for, and why."""
        return [None if count else "no speech to adapt to" for count in self.counts.tolist()]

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


class Adapter(Learnt, ABC, Generic[State]):
    """A method. It holds what training learnt; a speaker's state is returned, never stored."""

    reads = Reads.STATES
    # Arguments that `fit` does not depend on, so that changing one needs no new training.
    late_settings: ClassVar[tuple[str, ...]] = ()
    _forward_gives_a_model: ClassVar[bool] = False
    unused_settings: tuple[str, ...] = ()  # those that its others have made needless

    def __init_subclass__(cls, **options: Any) -> None:
        """A method that adapts in its own way cannot use the `streams` of the class it extends."""
        super().__init_subclass__(**options)
        defined = vars(cls).keys()
        changes_model = "forward" in defined and cls._forward_gives_a_model
        if "streams" not in defined and (defined & {"adapt", "adapt_utterances"} or changes_model):
            cls.streams = Adapter.streams  # type: ignore[method-assign]

    def fit(self, model: AcousticModel, speech: TrainingSpeech) -> None:
        """Learn from the training speakers, for use with `model`. Some methods need nothing."""

    def separate_parts(self) -> "dict[str, Adapter[Any]]":
        """By argument, the methods inside this one whose late settings are late for it too."""
        return {}

    def feature_parts(self, model: AcousticModel) -> "list[tuple[Adapter[Any], AcousticModel]]":
        """The methods that a frontend would run in turn, each with the model that it aims at."""
        return [(self, model)]

    def nested_basis(self, settings: dict[str, Any]) -> tuple[NestedBasis | None, dict[str, Any]]:
        """The part that can be trained once for all sizes, and `settings` without its size."""
        nested = self if isinstance(self, NestedBasis) and self.nested else None
        return nested, settings | {"size": "any"}

    def prepare(self, utterances: Utterances) -> Utterances:
        """What is done to each utterance alone. `enroll` and `adapt` take the resulting frames."""
        return utterances

    def prepared_width(self, width: int) -> int:
        return width

    @abstractmethod
    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> State:
        """The states of all speakers of `speech`, at once."""

    @abstractmethod
    def adapt(
        self, model: AcousticModel, frames: Tensor, state: State
    ) -> tuple[AcousticModel, Tensor]:
        """The model and the frames (T, D) with which to recognise the one speaker of `state`."""

    def adapt_utterances(
        self, model: AcousticModel, utterances: Sequence[Tensor], state: State
    ) -> tuple[AcousticModel, Tensor]:
        """As `adapt`, for several utterances of one speaker. Their frames are joined."""
        pieces = utterances if Reads.CONTEXT in self.reads else [torch.cat(list(utterances))]
        adapted = [self.adapt(model, piece, state) for piece in pieces]
        return adapted[0][0], torch.cat([frames for _, frames in adapted])

    def streams(
        self, model: AcousticModel, speech: Utterances, state: State
    ) -> list[SpeakerStream]:
        """As `adapt`, for the prepared utterances of all speakers of `state`.

        This form takes one speaker after another. The methods of this package take all at once.
        """
        found, owners = [], speech.frame_speakers
        utterances = list(
            zip(speech.frames.split(speech.lengths.tolist()), speech.speakers.tolist(), strict=True)
        )
        for speaker in sorted({speaker for _, speaker in utterances}):
            spoken = [frames for frames, owner in utterances if owner == speaker]
            adapted, frames = self.adapt_utterances(model, spoken, state[speaker])
            rows = (owners == speaker).nonzero()[:, 0]
            for mixtures, *parts in adapted.streams(frames):
                whole = (
                    x.new_zeros(len(owners), *x.shape[1:]).index_copy(0, rows, x) for x in parts
                )
                found.append(SpeakerStream(mixtures, *whole))
        return found


class FeatureAdapter(Adapter[State]):
    """A method that changes the frames. A subclass writes `enroll` and `forward`."""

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
        return replace(speech, frames=self.adapt_frames(speech.frames, speech.speakers, state))

    def adapt_frames(self, frames: Tensor, speakers: Tensor, state: State) -> Tensor:
        """Frames (T, D), each with the state of its one of the `speakers` (T,)."""
        tiling = Tiling.of(speakers, len(state.counts))
        return tiling.untile(self(tiling.tile(frames), state[tiling.groups]))

    def streams(
        self, model: AcousticModel, speech: Utterances, state: State
    ) -> list[SpeakerStream]:
        frames = self.adapt_frames(speech.frames, speech.frame_speakers, state)
        return [SpeakerStream.plain(self.target(model).mixtures, frames)]


class UtteranceAdapter(Adapter[SpeakerState]):
    """A method whose whole work is `prepare`: it needs no transcript, decoding or other speech."""

    reads = Reads.UTTERANCES

    @abstractmethod
    def prepare(self, utterances: Utterances) -> Utterances: ...

    def target(self, model: AcousticModel) -> AcousticModel:
        """The model that prepared frames fit."""
        return model

    def enroll(self, model: AcousticModel, speech: AlignedSpeech) -> SpeakerState:
        return SpeakerState(counts := speech.counts, torch.zeros_like(counts))

    enroll_for_target = enroll

    def adapt_speech(self, speech: AlignedSpeech, state: SpeakerState) -> AlignedSpeech:
        return speech

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: SpeakerState
    ) -> tuple[AcousticModel, Tensor]:
        return self.target(model), frames

    def streams(
        self, model: AcousticModel, speech: Utterances, state: SpeakerState
    ) -> list[SpeakerStream]:
        return [SpeakerStream.plain(self.target(model).mixtures, speech.frames)]


class ModelAdapter(Adapter[State]):
    """A method that changes the model. A subclass writes `enroll` and `forward`."""

    _forward_gives_a_model = True

    @abstractmethod
    def forward(self, model: AcousticModel, state: State) -> AcousticModel:
        """The model of the one speaker of `state`."""

    def adapt(
        self, model: AcousticModel, frames: Tensor, state: State
    ) -> tuple[AcousticModel, Tensor]:
        return self(model, state), frames
