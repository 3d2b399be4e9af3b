"""What methods and recipes need of a pretrained network."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from random import Random
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from adapt.formats.transcripts import Span
from adapt.neural.core.clips import UNCHANGED, Augmentation, Clip, Window

Plan = list[list[int]]  # one step of training: for each window, the indices of its clips


class Guess(NamedTuple):
    text: str
    confidence: float  # from 0 to 1: the geometric mean of its tokens' probabilities


class Decoding(NamedTuple):
    fast: bool  # whether padding may be approximated
    guard: bool  # whether repetition loops are cut, and silence gives no words
    beams: int = 1  # how many unfinished transcripts the search keeps


class Costs(NamedTuple):
    nats: Tensor  # (W,): for each window, the negative log-likelihood of its text
    tokens: Tensor  # (W,): of that text

    def mean(self) -> Tensor:
        return self.nats.sum() / self.tokens.sum().clamp(min=1)


OWN_USE = Decoding(fast=True, guard=True)  # for the guesses that adaptation makes itself
USUAL_BEAMS = 5  # as in transformers' pipeline and in faster-whisper


class Network(nn.Module, ABC):
    """A transformers `model` with its processor. The model is frozen, and in evaluation mode."""

    kind: ClassVar[str]
    may_loop: ClassVar[bool] = False
    longest: ClassVar[float]  # seconds of a clip
    reach: ClassVar[float] = 1.0  # the share of the step of `Map` that suits its `margin_loss`
    rate: int
    passes_gradients = True  # whether those of `text_costs` reach the samples
    mel_bins = 80  # of a frontend that goes before it

    def __init__(self, model: Any) -> None:
        super().__init__()
        self.model: Any = model
        self.language: str | None = None  # a code such as "en"; None where it is to be detected
        # For hooks: which of the caller's waveforms or windows make up the batch that is running.
        self.rows: Sequence[int] = ()

    @property
    def device(self) -> torch.device:
        return self.model.device

    def train(self, mode: bool = True) -> "Network":
        """Dropout stays off, so that a step depends on its seed alone and training can resume."""
        self.training = mode
        return self

    @contextmanager
    def speaking(self, language: str | None) -> Iterator[None]:
        before, self.language = self.language, language or self.language
        try:
            yield
        finally:
            self.language = before

    def language_code(self, language: str | None) -> str | None:
        """Of a language as a user names it."""
        return language

    def detect_language(
        self, waveforms: Sequence[Tensor], texts: Sequence[str | None]
    ) -> str | None:
        """The one of all the speech, if the network can tell. Transcripts help, where given."""
        return None

    @abstractmethod
    def transcribe(self, waveforms: Sequence[Tensor], decoding: Decoding) -> list[Guess]:
        """Each waveform is (samples,), of any length."""

    @abstractmethod
    def transcribe_with_times(self, waveform: Tensor, decoding: Decoding) -> list[Span]:
        """In pieces that suit subtitles."""

    @abstractmethod
    def in_own_style(self, waveforms: Sequence[Tensor], texts: Sequence[str]) -> list[str | None]:
        """The transcripts of short waveforms as the network would write them. None if it cannot."""

    @abstractmethod
    def fit(self, samples: Tensor, text: str) -> float | None:
        """1 - c / d for a short waveform: c is the text's cost, and d that on scrambled audio.

        It is near 1 for a true transcript of clear speech, and 0 or less for an unrelated one.
        None if the network cannot write the text.
        """

    def anchors(self) -> list[Clip]:
        """Clips to train on beside the speech, which hold a behaviour that speech would not."""
        return []

    @abstractmethod
    def plan(self, seconds: Sequence[float], step_seconds: float, random: Random) -> list[Plan]:
        """An epoch over clips of these lengths, in steps of about `step_seconds` of audio."""

    @abstractmethod
    def costs(self, windows: Sequence[Window], augmentation: Augmentation, random: Random) -> Costs:
        """Of the clips' texts, on speech that is varied by the `augmentation`."""

    def loss(self, windows: Sequence[Window], augmentation: Augmentation, random: Random) -> Tensor:
        """The negative log-likelihood of the clips' texts, a token."""
        return self.costs(windows, augmentation, random).mean()

    def margin_loss(self, clips: Sequence[Clip]) -> Tensor:
        """Summed over the clips. Where a network can, it also counts what it nearly got wrong."""
        return self.costs([[clip] for clip in clips], UNCHANGED, Random(0)).nats.sum()

    @abstractmethod
    def text_costs(self, samples: Tensor, texts: Sequence[str], row: int = 0) -> Tensor:
        """(N,): the negative log-likelihood of each text for one short waveform, in its `row`."""

    @abstractmethod
    def rivals(self, samples: Tensor, count: int, row: int = 0) -> list[str]:
        """Up to `count` likely transcripts of one short waveform: an N-best list."""

    @property
    @abstractmethod
    def last_layer(self) -> nn.Module:
        """Of those that hear the audio. It gives (B, T, D)."""

    @abstractmethod
    def frames(self, samples: Tensor) -> Tensor:
        """(T, D): a short waveform as the first layer that reads frames gets it."""

    @abstractmethod
    def tunable(self) -> dict[str, nn.Parameter]:
        """By their names in `model`, the weights that training on a corpus changes."""

    def linear_layers(self) -> dict[str, nn.Linear]:
        """Likewise, the layers that take a low-rank change."""
        weights, modules = self.tunable(), self.model.named_modules()
        return {n: m for n, m in modules if isinstance(m, nn.Linear) and f"{n}.weight" in weights}

    @contextmanager
    def caching(self) -> Iterator[None]:
        """Inside, the frozen first layers may remember their outputs."""
        yield


def with_anchors(steps: Sequence[Plan], clips: int, anchors: int, every: int) -> list[Plan]:
    """After `every` so many clips, a step gets a window of an anchor. Those follow the `clips`."""
    planned, seen, added = [], 0, 0
    for step in steps:
        seen += sum(map(len, step))
        if due := bool(anchors) and seen >= every * (added + 1):
            added += 1
        planned.append([*step, [clips + added % anchors]] if due else step)
    return planned
