"""What methods and recipes need of a pretrained network."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from random import Random
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor, nn

from adapt.formats.network_folders import NetworkFolder
from adapt.formats.word_lists import Entry
from adapt.misfits import Fit, FitScale
from adapt.neural.core.changes import NO_CHANGES, Changes
from adapt.neural.core.clips import UNCHANGED, Augmentation, Clip, Window
from adapt.neural.core.views import view_of
from adapt.neural.decoding.biasing import Vocabulary
from adapt.neural.decoding.results import Guess
from adapt.neural.decoding.word_list import Rewards, WordList
from adapt.settings import Decoding, TuningSettings

Plan = list[list[int]]  # one step of training: for each window, the indices of its clips
# From a window's samples and its language, to the changes under which it is heard.
Voicing = Callable[[Tensor, str | None], Changes]


class Query(NamedTuple):
    """One window of audio to recognise, and whose it is."""

    samples: Tensor  # (samples,), of up to the network's `longest` seconds
    language: str | None = None  # None to detect it
    changes: Changes = NO_CHANGES
    words: WordList | None = None
    row: int = 0  # for `Network.rows`


class Costs(NamedTuple):
    nats: Tensor  # (W,): for each window, the negative log-likelihood of its text
    tokens: Tensor  # (W,): of that text

    def mean(self) -> Tensor:
        return self.nats.sum() / self.tokens.sum().clamp(min=1)


OWN_USE = Decoding(beams=1)  # for the guesses that adaptation makes itself


class Network(nn.Module, ABC):
    """A transformers `model` with its processor. The model is frozen, and in evaluation mode.

    A loaded network is shared, and never changed. Whatever sets a language, a hook or a weight
    does so on a `view` of its own.
    """

    kind: ClassVar[str]
    builder: ClassVar[str]  # the class of transformers that loads it
    output_layers: ClassVar[tuple[str, ...]]  # the names that its last layer may have there
    tuning: ClassVar[TuningSettings]  # its default method of enrolment,
    tuning_name: ClassVar[str]  # and the name of that method's config
    fit_scale: ClassVar[FitScale]  # what its `fit` means
    runtimes: ClassVar[tuple[str, ...]] = ()  # the formats of other programs that can run it
    may_loop: ClassVar[bool] = False
    knows_languages: ClassVar[bool] = False  # whether it must be told one, or detects it
    gains_from_map: ClassVar[bool] = False  # whether `auto` goes on to the step of `Map`
    longest: ClassVar[float]  # seconds of a clip
    reach: ClassVar[float] = 1.0  # the share of the step of `Map` that suits its `margin_loss`
    rewards: ClassVar[Rewards]  # of a word list's entries
    passes_gradients = True  # whether those of `text_costs` reach the samples
    mel_bins = 80  # of a frontend that goes before it

    def __init__(self, model: Any, extractor: Any, tokenizer: Any, folder: NetworkFolder) -> None:
        super().__init__()
        self.model: Any = model
        self.extractor, self.tokenizer = extractor, tokenizer
        self.rate: int = extractor.sampling_rate
        self.language: str | None = None  # a code such as "en"; None where it is to be detected
        self.precision = "float32"  # as the user asked for it
        self.recomputes = False  # whether training saves memory by running layers twice
        # For hooks: which of the caller's waveforms or windows make up the batch that is running.
        self.rows: Sequence[int] = ()

    @classmethod
    @abstractmethod
    def model_types(cls) -> Sequence[str]:
        """The values of `model_type`, in a config.json, that belong to this family."""

    @classmethod
    @abstractmethod
    def working_bytes(cls, config: Any, itemsize: int, *, learning: bool) -> int:
        """The memory that its longest window takes beside the weights, in numbers of that size."""

    @property
    def device(self) -> torch.device:
        return self.model.device

    @property
    def dtype(self) -> torch.dtype:
        return self.model.dtype

    def view(
        self,
        changes: Changes = NO_CHANGES,
        *,
        language: str | None = None,
        dtype: torch.dtype | None = None,
    ) -> Self:
        """A network of the caller's own, on the same weights, and with the `changes` in effect."""
        view = view_of(self, dtype)
        view.language = language or self.language
        changes.apply_to(view.model)
        return view

    def train(self, mode: bool = True) -> "Network":
        """Dropout stays off, so that a step depends on its seed alone and training can resume."""
        self.training = mode
        return self

    def language_code(self, language: str | None) -> str | None:
        """Of a language as a user names it."""
        return language

    def detect_language(
        self, waveforms: Sequence[Tensor], texts: Sequence[str | None]
    ) -> str | None:
        """The one of all the speech, if the network can tell. Transcripts help, where given."""
        return None

    def language_chances(self, samples: Tensor) -> dict[str, float]:
        """Each one's probability for a recording, quickly and by its sound, if it can tell."""
        return {}

    @abstractmethod
    def recognise(
        self, queries: Sequence[Query], decoding: Decoding, *, timed: bool
    ) -> list[Guess]:
        """What a query gets does not depend on the others. If `timed`, a guess has its words."""

    def search_id(self, decoding: Decoding) -> dict[str, Any]:
        """What its words depend on of the `decoding`. Stored results are found by it."""
        return asdict(decoding)

    def transcribe(self, waveforms: Sequence[Tensor], decoding: Decoding) -> list[Guess]:
        """Short waveforms, each (samples,), in its own language and with no times."""
        queries = [Query(own, self.language, row=row) for row, own in enumerate(waveforms)]
        return self.recognise(queries, decoding, timed=False)

    @property
    @abstractmethod
    def vocabulary(self) -> Vocabulary: ...

    @abstractmethod
    def spelt(self, text: str) -> tuple[str, int] | None:
        """A listed word as it would write it, and in how many tokens. None if it cannot."""

    def word_list(self, entries: Sequence[Entry]) -> WordList:
        return WordList(entries, self.vocabulary, self.spelt, self.rewards, self.is_ordinary)

    @abstractmethod
    def is_ordinary(self, word: str) -> bool:
        """Whether, in lower case, it is a common word."""

    @abstractmethod
    def in_own_style(self, waveforms: Sequence[Tensor], texts: Sequence[str]) -> list[str | None]:
        """The transcripts of short waveforms as the network would write them. None if it cannot."""

    @abstractmethod
    def fit(self, samples: Tensor, text: str) -> Fit | None:
        """Of a short waveform. None if the network cannot write the text, or cannot tell.

        The whole fit is 1 - c / d, where c is the text's cost, and d that on scrambled audio.
        """

    def set_language_of(self, model: Any, language: str | None) -> None:
        """Gives a fresh copy of its model the weights of a language, if it has such."""

    def complete_folder(self, folder: Path, language: str | None) -> None:
        """Adds what other programs need to a copy of its source's descriptions."""

    def has_room_for(self, text: str) -> bool:
        """Whether it can write so long a text for one clip."""
        return True

    def anchors(self) -> list[Clip]:
        """Clips to train on beside the speech, which hold a behaviour that speech would not."""
        return []

    @abstractmethod
    def plan(self, seconds: Sequence[float], step_seconds: float, random: Random) -> list[Plan]:
        """An epoch over clips of these lengths, in steps of about `step_seconds` of audio."""

    @abstractmethod
    def costs(
        self,
        windows: Sequence[Window],
        augmentation: Augmentation,
        random: Random,
        tolerance: float = 0.0,
    ) -> Costs:
        """Of the clips' texts, on speech that is varied by the `augmentation`.

        A network that scores each token alone makes it cost (1 - p^q) / q, for a `tolerance` q > 0.
        """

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
