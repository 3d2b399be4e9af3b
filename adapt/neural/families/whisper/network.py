"""Whisper (Radford et al., 2022) as a network that methods can adapt."""

from collections.abc import Sequence
from functools import cached_property, reduce
from pathlib import Path
from random import Random
from typing import Any

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError, listing
from adapt.formats.networks.folders import NetworkFolder
from adapt.misfits import Fit, FitScale, sums_of_halves
from adapt.neural.core.changes import NO_CHANGES
from adapt.neural.core.clips import Augmentation, Clip, Plan, Window
from adapt.neural.core.network import (
    Costs,
    Defaults,
    Network,
    Query,
    RateBoosts,
    require_output_layer,
)
from adapt.neural.core.sites import Sites
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.core.style import lacks_style, restyled
from adapt.neural.families.whisper import packing, recognition
from adapt.neural.families.whisper.decoder import CrossKvCache, read_texts
from adapt.neural.families.whisper.encoding import GRID, Encoded, LogMel, encode, training_bytes
from adapt.neural.families.whisper.folder_files import (
    add_tokenizer_files,
    name_true_heads,
    pin_language,
)
from adapt.neural.families.whisper.recognition import BLOCKS
from adapt.neural.families.whisper.timing import alignment_heads
from adapt.neural.families.whisper.tokens import Target, Tokens
from adapt.neural.search.results import Guess
from adapt.neural.search.word_list import Rewards
from adapt.settings import Decoding, TuningSettings
from adapt.transformers_internals import whisper_language_codes
from adapt.words import primary_language, space_between

_FEWEST_BLOCKS = 64  # Training draws their number from here up, so that it fits none alone.
_SMALL_DEPTH = 12  # encoder layers. In doubled steps, base learns worse and turbo may diverge.
_TIMED_SHARE = 0.4  # of the windows in training
_TOKEN_GRID = 16  # Texts are padded to a multiple, since a CPU keeps a kernel for each shape.
_LANGUAGE_CLIPS, _LANGUAGE_CANDIDATES, _LANGUAGE_SECONDS = 4, 3, 6
_CHANCE_NATS = 5.0  # A few tokens may cost this much by chance.
_SILENCES = (2.0, 0.0), (3.0, 0.003)  # seconds and level
_SILENT_TOKENS = 12  # Whisper has a stock phrase for silence. A longer text is taken for a loop.


class Whisper(Network):
    kind, model_types, builder = "whisper", ("whisper",), "WhisperForConditionalGeneration"
    longest, runtimes = packing.WINDOW_SECONDS, ("ct2", "ggml")
    may_loop = may_skip = calls_layers = knows_languages = reads_leads = True
    needs_float_gradients = "model.decoder", "proj_out"
    defaults = Defaults(
        "tune",
        TuningSettings(),
        FitScale(least=0.05, usual=0.14, clear=0.46, share=0.6, slack=0.24),
        Rewards(base=0.0, per_piece=2.0, most_pieces=4, per_log_size=0.5, own_case=1.5),
        gains_from_map=True,
        eight_bits_from=60_000_000,  # Base has more, and tiny fewer.
        learns_in=(torch.bfloat16, torch.int8),
    )

    def __init__(self, model: Any, extractor: Any, tokenizer: Any, folder: NetworkFolder) -> None:
        super().__init__(model, extractor, tokenizer, folder)
        require_output_layer(model, "proj_out")
        self.log_mel, self.mel_bins = LogMel(extractor), extractor.feature_size
        self.vocabulary = self.tokens = Tokens(tokenizer, model.generation_config, model.config)
        # Turbo and the distilled models, whose decoders are short, were not taught to.
        is_whole = model.config.decoder_layers >= model.config.encoder_layers
        self.can_translate = bool(self.tokens.translation) and is_whole
        depth = model.config.encoder_layers
        self.boosts = RateBoosts(depth < _SMALL_DEPTH, on_little_speech=depth == _SMALL_DEPTH)

    def working_bytes(self, itemsize: int) -> int:
        return max(recognition.BATCH_BYTES, training_bytes(self.model.config, itemsize))

    def language_code(self, language: str | None) -> str | None:
        known = self.tokens.languages or ["en"]
        if language is None:
            return None if self.tokens.languages else "en"
        name = str(language).lower().strip("<|>")
        code = whisper_language_codes().get(name, name)
        if (code := code if code in known else primary_language(code)) not in known:
            raise AdaptError(f"this Whisper has no language {language}, only {listing(known, 100)}")
        return code

    @torch.no_grad()
    def detect_language(self, waveforms: Sequence[Tensor], texts: Sequence[str | None]) -> str:
        """An accent misleads Whisper's own detection, so transcripts decide, where given."""
        pairs = [pair for pair in zip(waveforms, texts, strict=True) if len(pair[0])]
        pairs = pairs[:: max(1, len(pairs) // _LANGUAGE_CLIPS)][:_LANGUAGE_CLIPS]
        if not pairs:
            return "en"
        most = round(self.longest * self.rate)
        encoded = self.encoded([samples[:most] for samples, _ in pairs], BLOCKS)
        start = torch.full((len(pairs), 1), self.tokens.start, device=self.device)
        first = self.model.proj_out(self._hidden(encoded, start)).log_softmax(2).sum((0, 1)).cpu()
        heard = {code: float(first[token]) for code, token in self.tokens.languages.items()}
        likeliest = sorted(heard, key=heard.__getitem__, reverse=True)[:_LANGUAGE_CANDIDATES]
        if not (rows := [n for n, (x, text) in enumerate(pairs) if text and len(x) <= most]):
            return likeliest[0]

        def cost(code: str) -> float:
            said = (restyled(pairs[row][1] or "", "", code) for row in rows)
            targets = [self.tokens.plain_targets(code, text, speech=True) for text in said]
            return float(self._costs(encoded._replace(states=encoded.states[rows]), targets).sum())

        return min(dict.fromkeys([*likeliest, "en"]), key=cost)

    @torch.no_grad()
    def language_chances(self, samples: Tensor) -> dict[str, float]:
        if not (languages := self.tokens.languages):
            return {"en": 1.0}
        encoded = self.encoded([samples[: _LANGUAGE_SECONDS * self.rate]], _FEWEST_BLOCKS)
        start = torch.full((1, 1), self.tokens.start, device=self.device)
        scores = self.model.proj_out(self._hidden(encoded, start))[0, 0].float().cpu()
        return dict(zip(languages, scores[[*languages.values()]].softmax(0).tolist(), strict=True))

    def recognise(
        self, queries: Sequence[Query], decoding: Decoding, *, timed: bool
    ) -> list[Guess]:
        return recognition.recognise(self, queries, decoding, timed=timed)

    def complete_folder(self, folder: Path, language: str | None) -> None:
        add_tokenizer_files(folder, self.tokenizer)
        name_true_heads(folder, alignment_heads(self.model))
        if language and self.tokens.languages:
            pin_language(folder, language)

    @torch.no_grad()
    def fit(self, samples: Tensor, text: str) -> Fit | None:
        """Backwards, the audio leaves Whisper only its knowledge of the language."""
        said = restyled(text, "", self.language) if lacks_style(text) else text
        targets = self._plain(said)
        encoded = self.encoded([samples, samples.flip(0)], BLOCKS)
        costs = self._costs(encoded, [targets] * 2).view(2, -1)[:, bool(self.tokens.languages) :]
        forwards, backwards = costs.sum(1).tolist()
        halves = sums_of_halves(costs.cpu().numpy())
        worst = float((halves[0] / (halves[1] + _CHANCE_NATS)).max())
        return Fit(1 - forwards / backwards, 1 - (forwards / backwards + worst) / 2)

    def anchors(self) -> list[Clip]:
        """Silence, with what the model now says of it. Otherwise it learns to invent speech."""
        generator = torch.Generator().manual_seed(0)
        silences = [
            (level * torch.randn(round(seconds * self.rate), generator=generator)).to(self.device)
            for seconds, level in _SILENCES
        ]
        queries = [Query(samples, self.language) for samples in silences]
        guesses = recognition.recognise(
            self, queries, Decoding(guard=False, beams=1), timed=False, most_tokens=_SILENT_TOKENS
        )
        return [
            Clip(samples, guess.text if guess.confidence else "", speech=False)
            for samples, guess in zip(silences, guesses, strict=True)
        ]

    def plan(self, seconds: Sequence[float], step_seconds: float, random: Random) -> list[Plan]:
        return packing.plan(seconds, step_seconds, random)

    def costs(
        self,
        windows: Sequence[Window],
        augmentation: Augmentation,
        random: Random,
        speaker: Speaker = STOCK,
        tolerance: float = 0.0,
    ) -> Costs:
        examples = [self._example(window, augmentation, random) for window in windows]
        blocks, shift = random.randrange(_FEWEST_BLOCKS, BLOCKS + 1, GRID), self.log_mel.shift
        counts, nats = [self._counted(targets) for _, targets in examples], dict[int, Tensor]()
        groups = packing.of_like_length([len(samples) for samples, _ in examples], self.rate)
        sharing = len(groups) * self.recomputes
        for rows in groups:
            audio, targets = zip(*(examples[row] for row in rows), strict=True)
            features = self.log_mel(audio, blocks)
            for spectrogram, frames in zip(features, (len(x) // shift for x in audio), strict=True):
                if frames:
                    spectrogram[:, :frames] = augmentation.masked(
                        spectrogram[:, :frames], self.rate / shift, random
                    )
            view = self.as_speaker(speaker[rows])
            encoded = encode(view.model.get_encoder(), features, blocks, sharing=sharing)
            costs = view._costs(encoded, targets)
            costs = -(-tolerance * costs).expm1() / tolerance if tolerance else costs
            nats |= zip(rows, costs.split([counts[row] for row in rows]), strict=True)
        sums = torch.stack([nats[row].sum() for row in range(len(windows))])
        return Costs(sums, sums.new_tensor(counts))

    def margin_loss(self, clips: Sequence[Clip]) -> Tensor:
        """A token of probability p costs log(1 + exp((1 + log(1 / p - 1)) / 2)).

        Its gradient falls with the root of 1 - p, so more tokens have a say than in -log p.
        """
        costs = []
        for rows in packing.of_like_length([len(clip.samples) for clip in clips], self.rate):
            encoded = self.encoded([clips[row].samples for row in rows], _FEWEST_BLOCKS)
            costs.append(self._costs(encoded, [self._plain(clips[row].text) for row in rows]))
        nats = torch.cat(costs).clamp(min=1e-5)
        return nn.functional.softplus((1 + nats + (-(-nats).expm1()).log()) / 2).sum()

    def text_costs(self, samples: Tensor, texts: Sequence[str]) -> Tensor:
        encoded, targets = self.encoded([samples], _FEWEST_BLOCKS), [*map(self._plain, texts)]
        costs = self._costs(
            encoded._replace(states=encoded.states.expand(len(texts), -1, -1)), targets
        )
        return torch.stack([part.sum() for part in costs.split(list(map(self._counted, targets)))])

    @torch.no_grad()
    def n_best(self, samples: Tensor, count: int) -> list[str]:
        audio = CrossKvCache.of(self.model.get_decoder(), self.encoded([samples], _FEWEST_BLOCKS))
        query, decoding = Query(samples, self.language), Decoding(beams=count)
        ((_, found),) = recognition.search(self, NO_CHANGES, audio, [query], decoding)
        whole = (self.tokens.text(x.tokens) for x in found.hypotheses if x.is_whole)
        return list(dict.fromkeys(whole))[:count]

    @cached_property
    def sites(self) -> Sites:
        encoder, every = self.model.get_encoder(), self.model.base_model.modules()
        return Sites.of(
            self.model,
            first=encoder.conv1,
            encoder=encoder,
            widening="fc1",
            narrowing="fc2",
            linear=every,
        )

    @property
    def last_layer(self) -> nn.Module:
        return self.model.get_encoder().layer_norm

    def frames(self, samples: Tensor) -> Tensor:
        return self.log_mel([samples], blocks=0)[0].T

    def tunable(self) -> dict[str, nn.Parameter]:
        """All but the embeddings, which also give the output layer."""
        named = self.model.named_parameters()
        return {name: x for name, x in named if "embed_" not in name and "proj_out" not in name}

    def _example(
        self, window: Window, augmentation: Augmentation, random: Random
    ) -> tuple[Tensor, list[Target]]:
        audio, sentences = packing.joined(window, self.rate, augmentation, random)
        language = window[0].language or self.language
        if not sentences:
            return audio, self.tokens.plain_targets(language, window[0].text, speech=False)
        if random.random() < _TIMED_SHARE:
            audio, sentences = packing.with_cut_sentence(audio, sentences, self.rate)
            return audio, self.tokens.timed_targets(language, sentences, random)
        texts = (clip.text for clip in window if clip.speech)
        text = reduce(lambda text, more: text + space_between(text, more) + more, texts)
        return audio, self.tokens.plain_targets(language, text, speech=True)

    def _plain(self, text: str) -> list[Target]:
        return self.tokens.plain_targets(self.language, text, speech=True)

    def _predicted(self, targets: Sequence[Target]) -> list[bool]:
        """For each that fits the decoder, whether it must be predicted."""
        fitting = targets[: self.model.config.max_target_positions]
        return [target.high - target.low < self.tokens.size - 1 for target in fitting]

    def _counted(self, targets: Sequence[Target]) -> int:
        return sum(self._predicted(targets))

    def encoded(self, waveforms: Sequence[Tensor], blocks: int | None) -> Encoded:
        return encode(self.model.get_encoder(), self.log_mel(waveforms, blocks), blocks)

    def _hidden(self, encoded: Encoded, given: Tensor) -> Tensor:
        decoder = self.model.get_decoder()
        return read_texts(decoder, CrossKvCache.of(decoder, encoded), given)[0]

    def _costs(self, encoded: Encoded, targets: Sequence[Sequence[Target]]) -> Tensor:
        """(N,): for each target that must be predicted, minus the log-probability of its range."""
        most, size = self.model.config.max_target_positions, self.tokens.size
        rows = [torch.tensor(list(target[:most])) for target in targets]
        fed, low, high = nn.utils.rnn.pad_sequence(rows, True).unbind(2)
        spare = min(-fed.shape[1] % _TOKEN_GRID, most - fed.shape[1])
        given = nn.functional.pad(fed[:, :-1], (1, spare), value=self.tokens.start)
        counted = nn.utils.rnn.pad_sequence(
            [torch.tensor(self._predicted(x)) for x in targets], True
        )
        places = counted.flatten().nonzero()[:, 0]
        low, high = low.flatten()[places], high.flatten()[places]
        spread = (low[:, None] + torch.arange(int((high - low).max()) + 1)).to(self.device)
        hidden = self._hidden(encoded, given.to(self.device))[:, : fed.shape[1]].flatten(0, 1)
        chosen = nn.functional.pad(places, (0, -len(places) % (_TOKEN_GRID // 2))).to(self.device)
        scores = self.model.proj_out(hidden[chosen])[: len(places)].float().log_softmax(1)
        inside = scores.gather(1, spread.clamp(max=size - 1))
        return -inside.masked_fill(spread > high[:, None].to(self.device), -torch.inf).logsumexp(1)
