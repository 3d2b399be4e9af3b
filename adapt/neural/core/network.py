"""What a family of pretrained networks must say, and what follows from that unless it says more."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from random import Random
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.formats.networks.folders import NetworkFolder
from adapt.lazy import runs
from adapt.misfits import Fit, FitScale
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import UNCHANGED, Augmentation, Clip, Plan, Window
from adapt.neural.core.memory import LARGE
from adapt.neural.core.sites import Sites
from adapt.neural.core.speaker import STOCK, Hook, Speaker, bound
from adapt.neural.core.style import lacks_style, restyled
from adapt.neural.core.views import view_along, view_of
from adapt.neural.search.results import Guess
from adapt.neural.search.scorers import Scorer
from adapt.neural.search.vocabulary import Vocabulary
from adapt.neural.search.word_list import Rewards
from adapt.settings import Decoding, TuningSettings
from adapt.transformers_internals import reads_weights_itself

FAMILIES: dict[str, type["Network"]] = {}  # by the `model_type` in a config.json
GREEDY = Decoding(beams=1)  # for the guesses that adaptation makes itself


class Lead(NamedTuple):
    """What is already known of a window's words."""

    before: str = ""  # what was said before the window
    opening: str = ""  # its own first words, which its guess then begins with


class Query(NamedTuple):
    """One window of audio to recognise, and whose it is."""

    samples: Tensor  # (samples,), of up to the network's `longest` seconds
    language: str | None = None  # None to detect it
    speaker: Speaker = STOCK  # as `Network.speaker_in` gives them
    scorers: tuple[Scorer, ...] = ()
    translates: bool = False  # into English, by a network that `can_translate`
    lead: Lead = Lead()  # only with a `language`


class Costs(NamedTuple):
    nats: Tensor  # (W,): for each window, the negative log-likelihood of its text
    tokens: Tensor  # (W,): of that text

    def mean(self) -> Tensor:
        return self.nats.sum() / self.tokens.sum().clamp(min=1)


class RateBoosts(NamedTuple):
    """When a network learns better in larger steps than the usual ones."""

    outside_english: bool = True
    on_little_speech: bool = False


class Defaults(NamedTuple):
    """What was tuned for a family."""

    tuning_name: str  # of its default method of enrolment, in configs and reports
    tuning: TuningSettings
    fit_scale: FitScale  # what its `fit` means
    rewards: Rewards  # of a word list's entries
    map_reach: float = 1.0  # the share of the step of `Map` that suits its `margin_loss`
    gains_from_map: bool = False  # whether `auto` goes on to that step
    # From so many seconds, the mean of what the verdict learnt from each half is the result.
    averages_from: float = math.inf
    eight_bits_from: int = LARGE  # weights; a smaller model may lose more than 2% in 8 bits
    # The first of these that is quick on a device is that of its weights while it is tuned.
    learns_in: tuple[torch.dtype, ...] = (torch.bfloat16,)


class Network(nn.Module, ABC):
    """A transformers `model` with its processor. The model is frozen, and in evaluation mode.

    A family is a subclass. It sets the first four class attributes and its `vocabulary`, and writes
    `recognise` and `costs`. To define it is enough for every command to know it.

    A loaded network is shared, and never changed. A language or a speaker is given to a view of it.
    """

    kind: ClassVar[str]  # as in model=whisper
    model_types: ClassVar[Sequence[str]]
    builder: ClassVar[str]  # the class of transformers that loads it
    defaults: ClassVar[Defaults]
    longest: ClassVar[float] = 30.0  # seconds of a clip
    runtimes: ClassVar[tuple[str, ...]] = ()  # the formats of other programs that can run it
    may_loop: ClassVar[bool] = False
    may_skip: ClassVar[bool] = False  # whether its words may pass over some of a window's speech
    reads_leads: ClassVar[bool] = False  # whether it goes on from a query's `lead`
    # Whether it calls the model's layers itself, and so never asks their weights for a type.
    calls_layers: ClassVar[bool] = False
    knows_languages: ClassVar[bool] = False  # whether it must be told one, or detects it
    # The parts of its model whose gradients have outliers, so that 8 bits round the rest away.
    needs_float_gradients: ClassVar[Sequence[str]] = ()
    written_languages: Sequence[str] = ()  # among which it chooses by itself, and cannot be told
    vocabulary: Vocabulary
    passes_gradients = True  # whether those of `text_costs` reach the samples
    can_translate = False
    boosts = RateBoosts()
    mel_bins = 80  # of a frontend that goes before it

    def __init_subclass__(cls) -> None:
        FAMILIES.update(dict.fromkeys(vars(cls).get("model_types", ()), cls))

    def __init__(self, model: Any, extractor: Any, tokenizer: Any, folder: NetworkFolder) -> None:
        super().__init__()
        self.model: Any = model
        self.extractor, self.tokenizer = extractor, tokenizer
        self.rate: int = extractor.sampling_rate
        self.language: str | None = None  # a code such as "en"; None where it is to be detected
        self.precision = "float32"  # as the user asked for it
        self.has_eight_bits = any("eight_bits" in vars(layer) for layer in model.modules())
        self.recomputes = False  # whether training saves memory by running layers twice

    @abstractmethod
    def recognise(
        self, queries: Sequence[Query], decoding: Decoding, *, timed: bool
    ) -> list[Guess]:
        """What a query gets does not depend on the others. If `timed`, a guess has its words."""

    @abstractmethod
    def costs(
        self,
        windows: Sequence[Window],
        augmentation: Augmentation,
        random: Random,
        speaker: Speaker = STOCK,
        tolerance: float = 0.0,
    ) -> Costs:
        """Of the clips' texts, on speech that is varied by the `augmentation`.

        The `speaker` may have a row for each window. A network that scores each token alone makes
        it cost (1 - p^q) / q, for a `tolerance` q > 0.
        """

    # Views

    @property
    def device(self) -> torch.device:
        return self.model.device

    @property
    def dtype(self) -> torch.dtype:
        return self.model.dtype

    @property
    def weight_dtype(self) -> torch.dtype:
        """That of its large products. All else is in its `dtype`."""
        return torch.int8 if self.has_eight_bits else self.dtype

    @classmethod
    def products_of(cls, model: nn.Module) -> dict[str, nn.Module]:
        """By name, the layers whose weights only `linear.product` reads. They may be in 8 bits."""
        return {
            f"{path}.{name}".lstrip("."): layer
            for path, owner in model.named_modules()
            for name, layer in owner.named_children()
            if type(layer) is nn.Linear and not reads_weights_itself(owner, name)
        }

    def view(self, *, language: str | None = None, dtype: torch.dtype | None = None) -> Self:
        """A network of the caller's own, on the same weights. `dtype` is its `weight_dtype`."""
        is_kept = dtype in (None, self.weight_dtype)
        view = view_of(self, None if is_kept else dtype)
        view.has_eight_bits &= is_kept
        view.language = language or self.language
        return view

    def for_tuning(self) -> Self:
        """A view that saves memory in the backward pass, and whose gradients can be trusted."""
        view = self.view()
        view.recomputes = True
        for name in self.needs_float_gradients if self.has_eight_bits else ():
            view.model.set_submodule(name, view_of(view.model.get_submodule(name), self.dtype))
        return view

    def as_speaker(self, speaker: Speaker) -> Self:
        """A view that hears each row of a batch as that row of the `speaker`."""
        if not speaker:
            return self
        view = view_along(self, ())
        view.model = bound(self.model, *self.effects_of(speaker))
        return view

    def speaker_in(self, speaker: Speaker, samples: Tensor, language: str | None) -> Speaker:
        """As they are heard in one window. Their place in a prior may follow from its sound."""
        if (space := speaker.space) is None:
            return speaker
        if not space.speaks(language):
            return Speaker(speaker.changes)
        if speaker.coefficients is None:
            coefficients = space.heard_in([self.frames(samples.to(self.device))])
            speaker = Speaker(speaker.changes, space, coefficients)
        return Speaker(self.folded(speaker)[0]) if speaker.changes else speaker

    def effects_of(self, speaker: Speaker) -> tuple[Changes, list[Hook]]:
        if speaker.space is None or speaker.changes:
            return self.folded(speaker)[0], []
        assert speaker.coefficients is not None, "`speaker_in` finds them"
        return speaker.space.effects(self.sites, speaker.coefficients)

    def folded(self, speaker: Speaker) -> tuple[Changes, list[str]]:
        """One speaker as changes of the weights alone, and the terms that this leaves out."""
        if speaker.space is None or speaker.coefficients is None:
            return speaker.changes, []
        changes, lost = speaker.space.folded(self.model, self.sites, speaker.coefficients[0])
        return changes.then(speaker.changes), lost

    def train(self, mode: bool = True) -> Self:
        """Dropout stays off, so that a step depends on its seed alone and training can resume."""
        self.training = mode
        return self

    # Recognition

    def transcribe(self, waveforms: Sequence[Tensor], decoding: Decoding) -> list[Guess]:
        """Short waveforms, each (samples,), in its own language and with no times."""
        queries = [Query(samples, self.language) for samples in waveforms]
        return self.recognise(queries, decoding, timed=False)

    def n_best(self, samples: Tensor, count: int) -> list[str]:
        """Up to `count` likely transcripts of one short waveform."""
        return [self.transcribe([samples], Decoding(beams=count))[0].text]

    def search_id(self, decoding: Decoding) -> dict[str, Any]:
        """What its words depend on of the `decoding`. Stored results are found by it."""
        return asdict(decoding)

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

    # Transcripts

    def text_costs(self, samples: Tensor, texts: Sequence[str]) -> Tensor:
        """(N,): the negative log-likelihood of each text for one short waveform."""
        return self.costs([[Clip(samples, text)] for text in texts], UNCHANGED, Random(0)).nats

    def in_own_style(self, waveforms: Sequence[Tensor], texts: Sequence[str]) -> list[str | None]:
        """The transcripts of short waveforms as the network would write them. None if it cannot."""
        styled = list(texts)
        bare = [n for n, text in enumerate(texts) if text and lacks_style(text)]
        guesses = self.transcribe([waveforms[index] for index in bare], GREEDY)
        for index, guess in zip(bare, guesses, strict=True):
            styled[index] = restyled(texts[index], guess.text, self.language)
        return [text if text and self.vocabulary.has_room_for(text) else None for text in styled]

    @torch.no_grad()
    def fit(self, samples: Tensor, text: str) -> Fit | None:
        """Of a short waveform. None if the network cannot write the text, or cannot tell.

        The whole fit is 1 - c / d, where c is the text's cost, and d that on scrambled audio.
        """
        forwards, backwards = (
            float(self.text_costs(x, [text])) for x in (samples, samples.flip(0))
        )
        return Fit(1 - forwards / backwards, 1 - forwards / backwards)

    # Training

    def tunable(self) -> dict[str, nn.Parameter]:
        """By their names in `model`, the weights that training changes: those of one layer only."""
        named = dict(self.model.named_parameters(remove_duplicate=False))
        uses = Counter(named.values())
        return {name: weight for name, weight in named.items() if uses[weight] == 1}

    def linear_layers(self) -> dict[str, nn.Linear]:
        """By their names in `model`, the layers that take a low-rank change."""
        weights, modules = self.tunable(), self.model.named_modules()
        return {n: m for n, m in modules if isinstance(m, nn.Linear) and f"{n}.weight" in weights}

    def plan(self, seconds: Sequence[float], step_seconds: float, random: Random) -> list[Plan]:
        """An epoch over clips of these lengths, in steps of about `step_seconds` of audio."""
        order = random.sample(range(len(seconds)), len(seconds))
        steps = runs(order, (seconds[index] for index in order), step_seconds)
        return [[[index] for index in step] for step in steps]

    def anchors(self) -> list[Clip]:
        """Clips to train on beside the speech, which hold a behaviour that speech would not."""
        return []

    def margin_loss(self, clips: Sequence[Clip]) -> Tensor:
        """Summed over the clips. Where a network can, it also counts what it nearly got wrong."""
        return self.costs([[clip] for clip in clips], UNCHANGED, Random(0)).nats.sum()

    def working_bytes(self, itemsize: int) -> int:
        """The memory that learning from its longest clip takes, beside weights of that size."""
        return itemsize * sum(weight.numel() for weight in self.tunable().values())

    @contextmanager
    def caching(self) -> Iterator[None]:
        """Inside, the frozen first layers may remember their outputs."""
        yield

    # Priors and frontends

    @cached_property
    def sites(self) -> Sites:
        raise AdaptError(
            f"the papers' methods cannot attach to a model of type {self.model.config.model_type}; "
            f"use adapt={self.defaults.tuning_name}"
        )

    def frames(self, samples: Tensor) -> Tensor:
        """(T, D): a short waveform as the first layer that reads frames gets it."""
        model = (view := view_along(self, [f"model.{self.sites.first}"])).model
        return self.sites.frames_in(model, lambda: view.text_costs(samples, [""]))[0]

    @property
    def last_layer(self) -> nn.Module:
        """Of those that hear the audio. It gives (B, T, D)."""
        raise AdaptError(f"no frontend can be tuned through a model={self.kind}")

    # Export

    def set_language_of(self, model: Any, language: str | None) -> None:
        """Gives a fresh copy of its model the weights of a language, if it has such."""

    def complete_folder(self, folder: Path, language: str | None) -> None:
        """Adds what other programs need to a copy of its source's descriptions."""


def require_output_layer(model: nn.Module, *names: str) -> nn.Module:
    """The first that it has of these. A user's own model may lack it."""
    for name in names:
        if hasattr(model, name):
            return model.get_submodule(name)
    raise AdaptError(f"a {type(model).__name__} writes no text, so nothing can attach to it")
