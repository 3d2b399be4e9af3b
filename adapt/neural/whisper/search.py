"""Beam search in one window. With one beam it gives the words of transformers' `generate`.

Unlike that, it takes an encoding without most of its padding, keeps one copy of it for all beams,
and drops a finished utterance from the batch, so that one loop does not hold all the others.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from transformers import DynamicCache, EncoderDecoderCache

from adapt.neural.core.network import Decoding, Guess
from adapt.neural.whisper.encoding import Encoded
from adapt.neural.whisper.tokens import Tokens
from adapt.repeats import loop_period, without_loops

# Radford et al. (2022), section 4.5: a window is silence if both hold.
NO_SPEECH_ABOVE, LOG_PROBABILITY_BELOW = 0.6, -1.0
_MARGIN = 4.0  # by which a beam's log-probability may lie below the best


class Beam(NamedTuple):
    written: tuple[int, ...]
    total: float  # its log-probability
    row: int  # of the decoder's cache, which holds all but its last token

    @property
    def mean(self) -> float:
        return self.total / len(self.written)


class Search:
    """The beams of one utterance."""

    def __init__(self, row: int, end: int, decoding: Decoding) -> None:
        self.end, self.decoding = end, decoding
        self.going, self.ended = [Beam((), 0.0, row)], list[Beam]()

    def advance(self, candidates: Sequence[Beam]) -> None:
        ranked = sorted(candidates, key=lambda beam: -beam.total)[: self.decoding.beams]
        least = max(beam.total for beam in [ranked[0], *self.ended]) - _MARGIN
        self.going = []
        for beam in (beam for beam in ranked if not beam.total < least):
            stuck = self.decoding.guard and loop_period(beam.written)
            (self.ended if stuck or beam.written[-1] == self.end else self.going).append(beam)
        if len(self.ended) >= self.decoding.beams:
            self.going = []

    def guess(self, tokens: Tokens, no_speech: float) -> Guess:
        """A loop is likely, token for token, so it comes last, and has no confidence."""
        best = max(
            [*self.ended, *self.going],
            key=lambda beam: (beam.written[-1] == self.end, beam.mean),
        )
        guard = self.decoding.guard
        if guard and no_speech > NO_SPEECH_ABOVE and best.mean < LOG_PROBABILITY_BELOW:
            return Guess("", 0.0)
        text = tokens.text(without_loops(best.written) if guard else best.written)
        return Guess(text, math.exp(best.mean) if best.written[-1] == self.end else 0.0)


def decode(
    model: Any, tokens: Tokens, encoded: Encoded, language: str | None, decoding: Decoding
) -> list[Guess]:
    """Without a `language`, each utterance gets the likeliest."""
    found = run(model, tokens, encoded, language, decoding)
    return [own.guess(tokens, no_speech) for own, no_speech in found]


@torch.no_grad()
def run(
    model: Any, tokens: Tokens, encoded: Encoded, language: str | None, decoding: Decoding
) -> list[tuple[Search, float]]:
    """Each utterance's finished search, and the probability that it holds no speech."""
    decoder, states = model.get_decoder(), encoded.states
    cache, count = EncoderDecoderCache(DynamicCache(), DynamicCache()), len(states)
    active = searches = [Search(row, tokens.end, decoding) for row in range(count)]

    def on_device(values: Sequence[int]) -> Tensor:
        return torch.tensor(values, device=states.device)

    def scores_after(given: Tensor, rows: Sequence[int]) -> Tensor:
        with _beams_as_queries(decoder, len(states)):
            hidden = decoder(given, None, states, cache, use_cache=True).last_hidden_state
        return model.proj_out(hidden[on_device(rows), -1]).float()

    with encoded.attended_by(decoder):
        first = scores_after(on_device([tokens.start] * count)[:, None], range(count))
        given = _prompt(tokens, first, language)
        for step in range(model.config.max_target_positions - 1 - given.shape[1]):
            scores = scores_after(given, [beam.row for own in active for beam in own.going])
            scores[:, tokens.suppressed + tokens.suppressed_first * (step == 0)] = -torch.inf
            _advance(active, scores.log_softmax(1), decoding.beams)
            if not (kept := [place for place, own in enumerate(active) if own.going]):
                break
            if len(kept) < len(active):
                active, states = [active[place] for place in kept], states[on_device(kept)]
                cache.cross_attention_cache.batch_select_indices(on_device(kept))
            beams = _in_new_rows(active)
            cache.self_attention_cache.batch_select_indices(on_device([x.row for x in beams]))
            given = on_device([beam.written[-1] for beam in beams])[:, None]
    no_speech = first.softmax(1)[:, tokens.no_speech].tolist()
    return list(zip(searches, no_speech, strict=True))


def _advance(searches: Sequence[Search], scores: Tensor, width: int) -> None:
    """`scores` (beams, vocabulary) are for the next token of each beam that is going."""
    best = scores.topk(min(width, scores.shape[1]))
    rows = zip(best.values.tolist(), best.indices.tolist(), strict=True)
    for search in searches:
        candidates = [
            Beam((*beam.written, token), beam.total + score, beam.row)
            for beam, row in zip(search.going, islice(rows, len(search.going)), strict=True)
            for score, token in zip(*row, strict=True)
        ]
        search.advance(candidates)


def _in_new_rows(searches: Sequence[Search]) -> list[Beam]:
    """Gives each search as many rows as the widest. Returns each row's beam, with its old row."""
    width, beams = max(len(search.going) for search in searches), list[Beam]()
    for search in searches:
        going = search.going
        search.going = [beam._replace(row=row) for row, beam in enumerate(going, len(beams))]
        beams += going + going[:1] * (width - len(going))
    return beams


@contextmanager
def _beams_as_queries(decoder: Any, utterances: int) -> Iterator[None]:
    """Inside, an utterance's beams attend to its encoding as if they were one sequence."""

    def attach(attention: nn.Module, hooks: ExitStack) -> None:
        shapes: list[torch.Size] = []

        def join(_: nn.Module, arguments: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            shapes.append(arguments[0].shape)
            return arguments[0].reshape(utterances, -1, shapes[-1][2]), *arguments[1:]

        def split(_: nn.Module, __: Any, outputs: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            return outputs[0].reshape(shapes.pop()), *outputs[1:]

        hooks.enter_context(attention.register_forward_pre_hook(join))
        hooks.enter_context(attention.register_forward_hook(split))

    with ExitStack() as hooks:
        for layer in decoder.layers:
            attach(layer.encoder_attn, hooks)
        yield


def _prompt(tokens: Tokens, first: Tensor, language: str | None) -> Tensor:
    """(B, 1 or 3): what follows the start token, whose scores are `first` (B, vocabulary)."""
    rest = torch.tensor([*tokens.task, tokens.no_timestamps], device=first.device)
    if not tokens.languages:
        return rest.expand(len(first), -1)
    allowed = rest.new_tensor(
        [tokens.languages[language]] if language else [*tokens.languages.values()]
    )
    chosen = allowed[first[:, allowed].argmax(1, keepdim=True)]
    return torch.cat([chosen, rest.expand(len(first), -1)], dim=1)
