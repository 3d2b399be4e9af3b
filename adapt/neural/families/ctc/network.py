"""The CTC models of transformers as networks that methods can adapt."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from random import Random
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import ctc_loss
from torch.overrides import TorchFunctionMode

from adapt.features.decoys import decoy_orders
from adapt.features.pauses import speech_span
from adapt.formats.networks.folders import NetworkFolder
from adapt.misfits import Fit, FitScale
from adapt.neural.core.attention import attending_any_shape
from adapt.neural.core.clips import Augmentation, Window
from adapt.neural.core.network import (
    Costs,
    Defaults,
    Network,
    Query,
    require_output_layer,
)
from adapt.neural.core.sites import Sites
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.families.ctc.alphabet import Alphabet
from adapt.neural.families.ctc.language_adapters import LanguageAdapters, is_of_a_language
from adapt.neural.search.prefixes import best_prefix_path
from adapt.neural.search.results import Guess, TimedWord, text_of
from adapt.neural.search.word_list import Rewards
from adapt.progress import advance
from adapt.settings import CTC_TUNING, Decoding
from adapt.transformers_internals import count_of_real_frames
from adapt.words import primary_language

# The tests hold each of these to its own library. One that transformers adds is refused until then.
_MODEL_TYPES = (
    "data2vec-audio",
    "granite_speech5_ctc",
    "hubert",
    "lasr_ctc",
    "omniasr_ctc",
    "parakeet_ctc",
    "sew",
    "sew-d",
    "unispeech",
    "unispeech-sat",
    "wav2vec2",
    "wav2vec2-bert",
    "wav2vec2-conformer",
    "wavlm",
)
_OUTPUT_LAYERS = "lm_head", "ctc_head"
_DRAWS_A_TEXT = 4
_WRONG_LETTER_NATS, _CHANCE_NATS = 7.0, 70.0  # A short text may cost the latter by chance.
_CACHED_VALUES = 1 << 27
_FIRST_VALUES = 200  # for each frame and channel, in the first convolutions
_CONVOLUTION_RATE = 50  # frames a second, as in wav2vec2


class _WithoutDraws(TorchFunctionMode):
    """These models draw whether to drop each layer even when they drop none.

    That would use up the caller's random numbers. The mode holds for this thread alone.
    """

    def __torch_function__(
        self, function: Any, types: Any, arguments: Any = (), named: Any = None
    ) -> Any:
        return (torch.ones if function is torch.rand else function)(*arguments, **named or {})


class CtcNetwork(Network):
    """Utterances go through one at a time, since many of these models are upset by padding."""

    kind, model_types, builder = "ctc", _MODEL_TYPES, "AutoModelForCTC"
    defaults = Defaults(
        "tune_ctc",
        CTC_TUNING,
        FitScale(least=0.16, usual=0.22, clear=0.55, share=0.8, slack=0.12),
        Rewards(base=2.0, per_piece=1.5, most_pieces=12, per_log_size=1.0),
        map_reach=0.4,
    )
    vocabulary: Alphabet

    def __init__(self, model: Any, extractor: Any, tokenizer: Any, folder: NetworkFolder) -> None:
        super().__init__(model, extractor, tokenizer, folder)
        require_output_layer(model, *_OUTPUT_LAYERS)
        self.passes_gradients = extractor.model_input_names[0] == "input_values"
        self.shortest = 0.1 if self.passes_gradients else 0.5  # seconds; less gives no frame
        blanks = (getattr(model.config, f"{x}_token_id", None) for x in ("blank", "pad"))
        self.blank: int = next((x for x in blanks if x is not None), tokenizer.pad_token_id)
        self.vocabulary = Alphabet(tokenizer, self.blank, model.config.vocab_size)
        has_several = getattr(tokenizer, "target_lang", None) is not None
        self.adapters = LanguageAdapters(folder, model, self.vocabulary) if has_several else None

    def language_code(self, language: str | None) -> str | None:
        if self.adapters:
            self.adapters[language]
            return language
        return language and primary_language(language)

    def view(self, *, language: str | None = None, dtype: torch.dtype | None = None) -> Self:
        view = super().view(language=language, dtype=dtype)
        if (
            self.adapters
            and (wanted := self.adapters[view.language].alphabet) is not view.vocabulary
        ):
            view.vocabulary, view.tokenizer = wanted, wanted.tokenizer
            self.adapters.put_into(view.model, view.language)
        return view

    def working_bytes(self, itemsize: int) -> int:
        config, frames = self.model.config, round(self.longest * _CONVOLUTION_RATE)
        config = getattr(config, "encoder_config", getattr(config, "audio_config", config))
        channels, width = getattr(config, "conv_dim", [0])[0], config.hidden_size
        return (
            itemsize * frames * max(_FIRST_VALUES * channels, config.num_hidden_layers * 24 * width)
        )

    def set_language_of(self, model: Any, language: str | None) -> None:
        if self.adapters and self.adapters.code(language) != self.adapters.usual:
            self.adapters.put_into(model, language)

    def complete_folder(self, folder: Path, language: str | None) -> None:
        if self.adapters:
            self.adapters.complete_folder(folder, language)

    @property
    def convolutions(self) -> nn.Module | None:
        """The layers from the waveform to frames, in the models that have such."""
        return getattr(self.model.base_model, "feature_extractor", None)

    def logits(self, samples: Tensor) -> Tensor:
        """(T, vocabulary), of one short waveform (samples,)."""
        missing = max(0, round(self.shortest * self.rate) - len(samples))
        audio = nn.functional.pad(samples, (0, missing))
        inputs = self.extractor(
            audio.detach().cpu().numpy(), sampling_rate=self.rate, return_tensors="pt"
        )
        mask = inputs.get("attention_mask")
        inputs = inputs.to(self.device, dtype=self.dtype)
        if audio.requires_grad:  # The extractor works in NumPy.
            if self.extractor.do_normalize:
                audio = nn.functional.layer_norm(audio, audio.shape, eps=1e-7)
            inputs["input_values"] = audio.to(self.dtype).view_as(inputs["input_values"])
        with _WithoutDraws(), attending_any_shape(self.device):
            logits = self.model(**inputs).logits[0].float()
        if mask is None or mask.all():
            return logits
        # Some extractors pad even a lone waveform.
        return logits[: count_of_real_frames(self.model, mask, len(logits))]

    @torch.no_grad()
    def recognise(
        self, queries: Sequence[Query], decoding: Decoding, *, timed: bool
    ) -> list[Guess]:
        """The best token of each frame, or with scorers, the best prefix of a beam search."""
        codes = {query.language for query in queries if self.adapters}
        views, guesses = {code: self.view(language=code) for code in codes}, list[Guess]()
        for query in queries:
            advance(None if timed else len(guesses) / len(queries))
            network = views.get(query.language, self).as_speaker(query.speaker)
            guesses.append(network._guess(query) if len(query.samples) else Guess("", 0.0))
        return guesses

    def search_id(self, decoding: Decoding) -> dict[str, Any]:
        return {"fast": False, "guard": decoding.guard, "beams": 1}

    def in_own_style(self, waveforms: Sequence[Tensor], texts: Sequence[str]) -> list[str | None]:
        return list(map(self.vocabulary.spelt, texts))

    @torch.no_grad()
    def fit(self, samples: Tensor, text: str) -> Fit | None:
        """The frames' scores are shuffled, so the network runs once."""
        if (spelt := self.in_own_style([samples], [text])[0]) is None:
            return None
        scores = self.logits(samples).cpu()
        labels = self.vocabulary.labels(spelt)
        frames, seconds = len(scores), len(samples) / self.rate
        start, stop = (int(frames * time / seconds) for time in speech_span(samples, self.rate))
        decoys = (scores[order] for order in decoy_orders(frames, start, min(stop, frames)))
        batch = torch.stack([scores, *decoys], dim=1).log_softmax(2)
        targets = torch.tensor(labels).expand(batch.shape[1], -1)
        lengths = torch.full((len(targets),), frames), torch.full((len(targets),), len(labels))
        costs = ctc_loss(batch, targets, *lengths, self.blank, "none")
        if (scrambled := costs[1:].mean()) < _CHANCE_NATS / 2:
            return None  # One short word has too little order to lose.
        # The decoys' cost is noisy, so the strict fit also takes what wrong letters usually cost.
        wrong = (scrambled + _WRONG_LETTER_NATS * len(spelt)) / 2 + _CHANCE_NATS
        shares = costs[0] / torch.stack([scrambled, wrong])
        return Fit(*(1 - shares).nan_to_num(0.0).tolist())

    def costs(
        self,
        windows: Sequence[Window],
        augmentation: Augmentation,
        random: Random,
        speaker: Speaker = STOCK,
        tolerance: float = 0.0,
    ) -> Costs:
        nats, counts = [list[Tensor]() for _ in windows], [0] * len(windows)
        for row, clip in ((row, clip) for row, window in enumerate(windows) for clip in window):
            view = self.as_speaker(speaker[[row]])
            with view.masking(augmentation, random):
                scores = view.logits(augmentation.played(clip.samples, random)).log_softmax(1)
            labels = self.vocabulary.labels(clip.text)
            nats[row].append(self._cost(scores, labels))
            counts[row] += len(labels)
        sums = torch.stack([torch.stack(of_window).sum() for of_window in nats])
        return Costs(sums, sums.new_tensor(counts))

    def text_costs(self, samples: Tensor, texts: Sequence[str]) -> Tensor:
        scores = self.logits(samples).log_softmax(1)
        spelt = (self.vocabulary.labels(text) for text in texts)
        return torch.stack([self._cost(scores, labels) for labels in spelt])

    @torch.no_grad()
    def n_best(self, samples: Tensor, count: int) -> list[str]:
        """The texts of the best path, and of those that are drawn most often."""
        generator = torch.Generator().manual_seed(0)
        chances = self.logits(samples).softmax(1).cpu()
        paths = chances.multinomial(_DRAWS_A_TEXT * count, True, generator=generator).T.tolist()
        drawn = (
            text for text, _ in Counter(map(self.vocabulary.text_of_path, paths)).most_common()
        )
        return list(
            dict.fromkeys([self.vocabulary.text_of_path(chances.argmax(1).tolist()), *drawn])
        )[:count]

    @property
    def last_layer(self) -> nn.Module:
        return require_output_layer(self.model, *_OUTPUT_LAYERS)

    @cached_property
    def sites(self) -> Sites:
        """Attention is left alone: some models read its weights without calling it."""
        base = self.model.base_model
        first = getattr(getattr(base, "feature_projection", None), "projection", None)
        if isinstance(first, nn.Linear) and hasattr(base, "encoder"):
            sites = Sites.of(
                self.model,
                first=first,
                encoder=base.encoder,
                widening="intermediate_dense",
                narrowing="output_dense",
            )
            if sites.feed_forward:
                return sites
        return super().sites

    def tunable(self) -> dict[str, nn.Parameter]:
        """Not the convolutions, as in the models' own fine-tuning, nor one language's weights."""
        frozen = set(self.convolutions.parameters()) if self.convolutions else set()
        return {
            name: weight
            for name, weight in super().tunable().items()
            if weight not in frozen and not (self.adapters and is_of_a_language(name))
        }

    @contextmanager
    def masking(self, augmentation: Augmentation, random: Random) -> Iterator[None]:
        """Inside, parts of the convolutions' output are hidden."""

        def mask(_: nn.Module, __: object, frames: Tensor) -> Tensor:
            return augmentation.masked(frames[0], _CONVOLUTION_RATE, random)[None]

        if self.convolutions is None:
            yield
            return
        with self.convolutions.register_forward_hook(mask):
            yield

    @contextmanager
    def caching(self) -> Iterator[None]:
        """The convolutions are a third of the work, and give the same in every epoch."""
        if (convolutions := self.convolutions) is None:
            yield
            return
        convolutions.forward = partial(_remembered, convolutions.forward, {})
        try:
            yield
        finally:
            del convolutions.forward

    def _cost(self, scores: Tensor, labels: Sequence[int]) -> Tensor:
        """It is 0 if the frames are too few for the labels."""
        lengths = torch.tensor(len(scores)), torch.tensor(len(labels))
        targets = torch.tensor(labels, dtype=torch.long, device=self.device)
        return ctc_loss(scores, targets, *lengths, self.blank, "sum", True)

    def _guess(self, query: Query) -> Guess:
        scores = self.logits(query.samples).log_softmax(1).cpu()
        if query.scorers:
            path = best_prefix_path(scores, self.blank, query.scorers)
        else:
            path = scores.argmax(1).tolist()
        chosen = scores[range(len(path)), path]
        frame_seconds, words = len(query.samples) / self.rate / len(path), []
        for frames in self.vocabulary.word_frames(path):
            first, stop = frames[0], frames[-1] + 1
            if text := self.vocabulary.text_of_path(path[first:stop]):
                times = first * frame_seconds, stop * frame_seconds
                # A blank or a boundary that was nearly a letter is a doubt about the word too.
                confidence = float(chosen[first : stop + 1].sum().exp())
                words.append(TimedWord(f" {text}", *times, confidence))
        spoken = chosen[torch.tensor(path) != self.blank]
        confidence = float(spoken.mean().exp()) if len(spoken) else 0.0
        return Guess(text_of(words), confidence, tuple(words), query.language)


def _remembered(
    forward: Callable[[Tensor], Tensor], cache: dict[int, Tensor], samples: Tensor
) -> Tensor:
    if (key := hash(samples.float().cpu().numpy().tobytes())) in cache:
        return cache[key]
    frames = forward(samples)
    if not frames.requires_grad and sum(map(Tensor.numel, cache.values())) < _CACHED_VALUES:
        cache[key] = frames
    return frames
