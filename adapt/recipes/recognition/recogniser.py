"""All that evaluation and enrolment know of a recogniser."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from torch import Tensor, nn

from adapt.data.enrollment import Protocol
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance
from adapt.formats.transcripts import Span
from adapt.misfits import Fit, FitScale
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder

# The recogniser's own form of some whole speakers. It has `utterances`, and may have `to(device)`.
Batch = TypeVar("Batch")
# What enrolment learnt about each of several groups of utterances.
State = TypeVar("State")
Groups = Sequence[Sequence[int]]  # indices into a batch's utterances


class Hypothesis(NamedTuple):
    """An utterance's words, as recognised or as aligned from its transcript.

    `labels` (N, ...) are what the recogniser enrols from, such as a GMM-HMM's state for each frame.
    Only that recogniser reads them. They are None if it has none, and empty if it found no path.
    """

    words: tuple[str, ...]
    labels: Tensor | None = None

    @property
    def failed(self) -> bool:
        return self.labels is not None and len(self.labels) == 0


Hypotheses = list[dict[int, Hypothesis]]  # for each group, by the index of the utterance


@dataclass(frozen=True)
class Speech(Generic[Batch]):
    """Some utterances, as one recogniser takes them."""

    id: str  # a hash of the audio and of all that was done to it
    batches: Sequence[Batch]
    failures: dict[str, str]  # the cause, by id, for the utterances that gave no audio


@dataclass(frozen=True)
class Enrolled(Generic[Batch, State]):
    batch: Batch
    sources: Hypotheses
    protocol: Protocol
    state: State


class Recogniser(ABC, Generic[Batch, State]):
    """A model and its method of adaptation: it transcribes, enrols and saves itself adapted.

    It keeps nothing of a speaker. Where `groups` come with a `state`, group n is recognised as
    speaker n of that state, and a state of None stands for the unadapted model.
    """

    adapts: bool  # whether it has a method
    needs_labels = True  # whether it must be given labels to enrol, by alignment or by recognition
    enrollments_at_once = 24  # Bounds the memory that their statistics and states take.
    normaliser = "none"  # that of `adapt.scoring.normalisers` which suits its words
    may_loop = False  # whether it can get stuck in repeating itself
    hears_speakers = True  # whether even its unadapted pass pools a speaker's utterances
    longest_recording = 30.0  # seconds; `adapt transcribe` cuts what is longer
    fit_scale = FitScale(least=0.09, usual=0.2, clear=0.6, share=0.8, slack=0.27)

    @abstractmethod
    def modules(self) -> Sequence[nn.Module]:
        """Those that must be on the device of a batch."""

    def spelt(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        """With their transcripts in the spelling that this recogniser writes."""
        return list(utterances)

    @abstractmethod
    def listen(
        self, utterances: Sequence[Utterance], noise: Noise, run: RunFolder, passes: Passes
    ) -> Speech[Batch]:
        """The utterances in `noise`. What is costly to make may be kept in the `run`."""

    @abstractmethod
    def first_pass_inputs(self, speech: Speech[Batch]) -> Sequence[object]:
        """As plain values, all that its unadapted hypotheses of `speech` depend on."""

    def prepare(self, batch: Batch, *, adapting: bool) -> Batch:
        """Work that the calls below share. They take its result."""
        return batch

    @abstractmethod
    def transcribe(self, batch: Batch, groups: Groups, state: State | None) -> Hypotheses: ...

    def transcribe_with_times(self, batch: Batch) -> list[list[Span]]:
        """Each utterance by the unadapted model, in pieces that suit subtitles."""
        raise NotImplementedError("this recogniser gives no times")

    def align(self, batch: Batch, groups: Groups, state: State | None) -> Hypotheses:
        """The transcripts, with their labels. One that is missing or does not fit has `failed`."""
        raise NotImplementedError("a recogniser that needs labels must align")

    def fits(self, batch: Batch, indices: Sequence[int]) -> dict[int, Fit]:
        """By index, how well transcripts fit their audio, as far as it can tell.

        Unlike the calls above, it takes a batch that is not prepared.
        """
        return {}

    def initial_state(self, batch: Batch, count: int, protocol: Protocol) -> State | None:
        """That under which the first labels of `count` groups are found."""
        return None

    @abstractmethod
    def enroll(self, batch: Batch, sources: Hypotheses, protocol: Protocol) -> State:
        """The state of all groups. Unless it `needs_labels`, the hypotheses are blank."""

    @abstractmethod
    def describe(self, state: State) -> list[dict[str, Any]]:
        """For each group, the `seconds` that it enrolled on, and a `fallback` or None."""

    def save(self, out: Path, enrolled: Enrolled[Batch, State]) -> dict[str, Any]:
        """Write the model of the one enrolled speaker to a folder. Returns a report of it."""
        raise NotImplementedError("this recogniser writes no model")

    def other_results(self, speech: Speech[Batch], passes: Passes) -> dict[str, Any]:
        """Entries of its own for results.json."""
        return {}
