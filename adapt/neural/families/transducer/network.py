"""The transducers of transformers as networks that methods can adapt."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import groupby
from random import Random
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, listing
from adapt.features.decoys import decoy_orders
from adapt.features.pauses import is_steady, speech_span
from adapt.formats.networks.folders import NetworkFolder
from adapt.kernels.networks.transducer_loss import Joint, transducer_loss
from adapt.lazy import runs
from adapt.misfits import Fit, FitScale
from adapt.neural.core.clips import Augmentation, Window
from adapt.neural.core.memory import most_kept_bytes
from adapt.neural.core.network import (
    Costs,
    Defaults,
    Network,
    Query,
    require_output_layer,
)
from adapt.neural.core.sites import Sites
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.core.style import lacks_style, restyled
from adapt.neural.families.transducer.conformer import PositionKeys, encode, kept_bytes
from adapt.neural.families.transducer.features import LogMel
from adapt.neural.families.transducer.prediction import predict
from adapt.neural.search.results import Guess, TimedWord, text_of, words_in
from adapt.neural.search.transducers import Emission, TransducerSearch
from adapt.neural.search.vocabulary import WordPieces
from adapt.neural.search.word_list import Rewards
from adapt.progress import advance
from adapt.settings import TRANSDUCER_TUNING, Decoding
from adapt.words import primary_language

_SECONDS_AT_ONCE, _SECONDS_ON_A_GPU = 40.0, 600.0  # A CPU encodes faster what stays in its cache.
_WINDOWS_A_SEARCH = 32
# Those of version 3, from its card, since its files do not say.
_PARAKEET_LANGUAGES = "bg cs da de el en es et fi fr hr hu it lt lv mt nl pl pt ro ru sk sl sv uk"
_WITH_HOLES = 2  # The allocator cannot fill as much again between the arrays that are kept.
_ROUGHLY = 0.02  # the share of the paths that a node may have and still be passed over in a `fit`
_CHANCE_NATS = 10.0  # A few tokens may cost this much by chance.
_MARGIN = 0.45  # frames by which a word's tokens reach beyond it, on either side


class Transducer(Network):
    """Parakeet with durations (TDT). Without scorers, its search is greedy."""

    kind, builder = "transducer", "AutoModelForTDT"
    model_types: ClassVar[Sequence[str]] = ("parakeet_tdt",)
    runtimes: ClassVar[tuple[str, ...]] = ("onnx",)
    may_skip = calls_layers = normalises = True
    defaults = Defaults(
        "tune_transducer",
        TRANSDUCER_TUNING,
        FitScale(least=0.08, usual=0.14, clear=0.46, share=0.7, slack=0.3),
        Rewards(base=2.0, per_piece=1.75, most_pieces=8, per_log_size=0.5, own_case=1.5),
        averages_from=120.0,
        learns_in=(torch.int8, torch.bfloat16),
    )
    vocabulary: WordPieces

    def __init__(self, model: Any, extractor: Any, tokenizer: Any, folder: NetworkFolder) -> None:
        super().__init__(model, extractor, tokenizer, folder)
        require_output_layer(model, "joint")
        config, self.mel_bins = model.config, extractor.feature_size
        self.log_mel = LogMel(extractor, normalises=self.normalises)
        self.vocabulary = WordPieces(tokenizer, config.blank_token_id, config.vocab_size)
        frame_samples = config.encoder_config.subsampling_factor * extractor.hop_length
        self.frame_seconds, self._position_keys = frame_samples / self.rate, PositionKeys()
        self._languages = _PARAKEET_LANGUAGES.split() if _writes_cyrillic(self.vocabulary) else []
        self.written_languages = self._languages

    def language_code(self, language: str | None) -> str | None:
        if language and language not in self._languages:
            language = primary_language(language)
        if language and self._languages and language not in self._languages:
            known = listing(self._languages, len(self._languages))
            raise AdaptError(f"this model has no language {language}, only {known}. Try a Whisper")
        return language

    @classmethod
    def products_of(cls, model: nn.Module) -> dict[str, nn.Module]:
        """Our conformer takes its pointwise convolutions as products too."""
        named = model.named_modules() if cls.calls_layers else ()
        return super().products_of(model) | {n: x for n, x in named if ".pointwise_conv" in n}

    @property
    def joint(self) -> Joint:
        joint, config = self.model.joint, self.model.config
        head, durations = joint.head, tuple(getattr(config, "durations", ()))
        return Joint(
            joint.activation, head, head.weight, head.bias, config.blank_token_id, durations
        )

    def encoded(self, features: Sequence[Tensor]) -> list[Tensor]:
        """What the joint network reads (T / 8, H) of each window's `features` (bins, T)."""
        states = encode(
            self.model.encoder, features, self._position_keys, recompute=self.recomputes
        )
        projected = self.model.encoder_projector(torch.cat(states)[None])
        return list(projected[0].split(list(map(len, states))))

    @torch.no_grad()
    def recognise(
        self, queries: Sequence[Query], decoding: Decoding, *, timed: bool
    ) -> list[Guess]:
        guesses, done = [Guess("", 0.0, language=query.language) for query in queries], 0
        heard = [
            (index, query)
            for index, query in enumerate(queries)
            if len(query.samples) and not (decoding.guard and is_steady(query.samples, self.rate))
        ]
        heard.sort(key=lambda pair: (bool(pair[1].scorers), len(pair[1].samples)))
        for has_scorers, alike in groupby(heard, lambda pair: bool(pair[1].scorers)):
            pairs = list(alike)
            for batch in runs(pairs, [1] * len(pairs), _WINDOWS_A_SEARCH):
                found = self._search([query for _, query in batch], decoding.beams**has_scorers)
                for (index, query), (best, *_) in zip(batch, found, strict=True):
                    guesses[index] = self._guess(query, best)
                done += len(batch)
                advance(None if timed else done / len(queries))
        return guesses

    @torch.no_grad()
    def n_best(self, samples: Tensor, count: int) -> list[str]:
        (found,) = self._search([Query(samples, self.language)], count)
        return list(dict.fromkeys(self.vocabulary.text([x.token for x in path]) for path in found))

    def search_id(self, decoding: Decoding) -> dict[str, Any]:
        return {"guard": decoding.guard}

    def in_own_style(self, waveforms: Sequence[Tensor], texts: Sequence[str]) -> list[str | None]:
        styled = super().in_own_style(waveforms, texts)
        return [text and self.vocabulary.spelt(text) for text in styled]

    @torch.no_grad()
    def fit(self, samples: Tensor, text: str) -> Fit | None:
        """The encoder's states are shuffled, so it runs once."""
        said = restyled(text, "", self.language) if lacks_style(text) else text
        if (spelt := self.vocabulary.spelt(said)) is None:
            return None
        (states,) = self.encoded([self.log_mel(samples)])
        start, stop = (int(time / self.frame_seconds) for time in speech_span(samples, self.rate))
        orders = decoy_orders(len(states), min(start, len(states)), min(stop, len(states)))[:2]
        shuffled = (states[torch.from_numpy(order).to(self.device)] for order in orders)
        true, *decoys = (
            float(self.cost(x, spelt, negligible=_ROUGHLY)) for x in (states, *shuffled)
        )
        scrambled = sum(decoys) / len(decoys)
        if scrambled < _CHANCE_NATS:
            return None  # One short word has too little order to lose.
        return Fit(1 - true / scrambled, 1 - true / (scrambled + _CHANCE_NATS))

    def costs(
        self,
        windows: Sequence[Window],
        augmentation: Augmentation,
        random: Random,
        speaker: Speaker = STOCK,
        tolerance: float = 0.0,
    ) -> Costs:
        """Each clip is heard alone. Their frames share the products, if they are of one speaker."""
        clips = [(row, clip) for row, window in enumerate(windows) for clip in window]
        nats, counts = [list[Tensor]() for _ in windows], [0] * len(windows)
        frame_rate = self.rate / self.log_mel.shift
        for _, group in groupby(clips, lambda pair: (pair[0] * speaker.has_rows, pair[1].language)):
            rows, some = zip(*group, strict=True)
            played = (self.log_mel(augmentation.played(clip.samples, random)) for clip in some)
            features = [augmentation.masked(x, frame_rate, random) for x in played]
            view = self._hearing(speaker[[rows[0]]], some[0].language)
            for row, clip, states in zip(rows, some, view.encoded(features), strict=True):
                nats[row].append(self.cost(states, clip.text, tolerance=tolerance))
                counts[row] += len(self.vocabulary.labels(clip.text))
        sums = torch.stack([torch.stack(of_window).sum() for of_window in nats])
        return Costs(sums, sums.new_tensor(counts))

    def text_costs(self, samples: Tensor, texts: Sequence[str]) -> Tensor:
        (states,) = self.encoded([self.log_mel(samples)])
        return torch.stack([self.cost(states, text) for text in texts])

    def tunable(self) -> dict[str, nn.Parameter]:
        """The encoder, but for its convolutions and its keys of distances."""
        kept = "conv.", "relative_k_proj", "subsampling.layers", "subsampling.conv"
        return {
            name: weight
            for name, weight in super().tunable().items()
            if name.startswith("encoder.") and not any(f".{part}" in name for part in kept)
        }

    def working_bytes(self, itemsize: int) -> int:
        config, frames = self.model.config.encoder_config, round(self.longest / self.frame_seconds)
        kept = most_kept_bytes(config.num_hidden_layers, kept_bytes(config, frames, itemsize))
        return _WITH_HOLES * kept

    @cached_property
    def sites(self) -> Sites:
        encoder = self.model.encoder
        sites = Sites.of(
            self.model,
            first=encoder.subsampling.linear,
            encoder=encoder,
            widening="linear1",
            narrowing="linear2",
        )
        return sites._replace(frame_size=encoder.config.subsampling_conv_channels)

    @property
    def last_layer(self) -> nn.Module:
        return self.model.encoder_projector

    def _hearing(self, speaker: Speaker, language: str | None) -> "Transducer":
        return self.as_speaker(speaker)

    def cost(self, states: Tensor, text: str, **options: float) -> Tensor:
        """Of a text, for what `encoded` gave. The `options` are those of `transducer_loss`."""
        joint, labels = self.joint, self.vocabulary.labels(text)
        given = torch.tensor([[joint.blank, *labels]]).to(self.device)
        predicted = predict(self.model.decoder, given)[0][0].to(states)
        return transducer_loss(states, predicted, given[0, 1:], joint, **options)

    def _search(self, queries: Sequence[Query], beams: int) -> list[list[list[Emission]]]:
        """No speaker changes the prediction network or the joint, so all share the search."""
        states = dict(self._encoded_by_speaker(queries))
        return TransducerSearch(
            [states[index] for index in range(len(queries))],
            partial(predict, self.model.decoder),
            self.joint,
            [query.scorers for query in queries],
            beams,
            self.model.config.max_symbols_per_step,
        ).run()

    def _encoded_by_speaker(self, queries: Sequence[Query]) -> Iterator[tuple[int, Tensor]]:
        alike: dict[tuple[Speaker, str | None], list[int]] = {}
        for index, query in enumerate(queries):
            alike.setdefault((query.speaker, query.language), []).append(index)
        most = _SECONDS_ON_A_GPU if self.device.type == "cuda" else _SECONDS_AT_ONCE
        for way, indices in alike.items():
            view, seconds = (
                self._hearing(*way),
                (len(queries[n].samples) / self.rate for n in indices),
            )
            for part in runs(indices, seconds, most):
                advance()
                features = [self.log_mel(queries[index].samples) for index in part]
                yield from zip(part, view.encoded(features), strict=True)

    def _guess(self, query: Query, path: Sequence[Emission]) -> Guess:
        path = [emission for emission in path if self.vocabulary.pieces[emission.token]]
        pieces = [self.vocabulary.pieces[emission.token] for emission in path]
        words, latest, seconds = list[TimedWord](), 0.0, len(query.samples) / self.rate
        for text, places in words_in(pieces):
            first, last = path[places[0]], path[places[-1]]
            start = min(seconds, max(latest, (first.frame + _MARGIN) * self.frame_seconds))
            end = (last.frame + max(1.5, last.frames) - _MARGIN) * self.frame_seconds
            latest = min(seconds, max(start, end))
            confidence = math.exp(sum(path[place].score for place in places))
            words.append(TimedWord(text, start, latest, confidence))
        confidence = math.exp(sum(x.score for x in path) / len(path)) if path else 0.0
        return Guess(text_of(words), confidence, tuple(words), query.language)


def _writes_cyrillic(vocabulary: WordPieces) -> bool:
    """As of Parakeets only the multilingual one does, under whatever name or in any folder."""
    return "\u0438".encode() in vocabulary.pieces


class Rnnt(Transducer):
    """Parakeet without durations."""

    model_types: ClassVar[Sequence[str]] = ("parakeet_rnnt",)
    builder = "AutoModelForRNNT"
