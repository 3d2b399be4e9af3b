"""From windows of audio to Whisper's guesses: batches, their encoding, the search and the times."""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple, Protocol, Self

import torch
from torch import Tensor

from adapt.features.pauses import is_steady
from adapt.neural.core.changes import Changes
from adapt.neural.core.memory import free_bytes
from adapt.neural.core.network import Query
from adapt.neural.core.speaker import Hook, Speaker, bound
from adapt.neural.families.whisper import timing
from adapt.neural.families.whisper.decoder import CachedDecoder, CrossKvCache
from adapt.neural.families.whisper.encoding import FRAMES_A_POSITION, Encoded, LogMel
from adapt.neural.families.whisper.tokens import Tokens
from adapt.neural.search.beams import BeamSearch, Rules, width_of
from adapt.neural.search.hypotheses import NBest
from adapt.neural.search.results import Guess
from adapt.progress import advance
from adapt.repeats import without_loops
from adapt.settings import Decoding

BLOCKS = 128  # that stand for the padding
# Radford et al. (2022), section 4.5: a window is silence if both hold.
_NO_SPEECH_ABOVE, _LOG_PROBABILITY_BELOW = 0.6, -1.0
_MOST_WINDOWS, BATCH_BYTES = 24, 1 << 28  # on a CPU; the second for their audio's keys and values
_MOST_WINDOWS_ON_A_GPU, _SHARE_OF_A_GPU = 64, 0.5  # of its free memory
_STATES_AT_ONCE = 1500  # A CPU encodes faster what stays in its cache.
_SCORED_TOKENS = 8  # of an opening, from which a phrase may go on
_DECODER = "model.decoder."


class Listener(Protocol):
    """What is needed here of the network."""

    model: Any
    rate: int
    tokens: Tokens
    log_mel: LogMel

    def as_speaker(self, speaker: Speaker) -> Self: ...

    def effects_of(self, speaker: Speaker) -> tuple[Changes, list[Hook]]: ...

    def encoded(self, waveforms: Sequence[Tensor], blocks: int | None) -> Encoded: ...


class Opening(NamedTuple):
    """What the decoder makes of a window before it writes."""

    prompt: list[int]  # the tokens before the text
    no_speech: float  # the probability that the window holds none
    guess: Guess  # with no text yet, but with the language


@torch.no_grad()
def recognise(
    network: Listener,
    queries: Sequence[Query],
    decoding: Decoding,
    *,
    timed: bool,
    most_tokens: int | None = None,
) -> list[Guess]:
    """Speakers share the decoder's batches, unless they replace whole weights of it."""
    guesses, blocks = [Guess("", 0.0)] * len(queries), BLOCKS if decoding.fast else None
    speakers = {query.speaker for query in queries}
    of_decoder = {speaker: network.effects_of(speaker)[0].within(_DECODER) for speaker in speakers}
    by_kind: dict[Hashable, list[int]] = {}
    for index, query in sorted(enumerate(queries), key=lambda pair: -len(pair[1].samples)):
        if len(query.samples) and not (decoding.guard and is_steady(query.samples, network.rate)):
            kind = Speaker(of_decoder[query.speaker]).kind, query.lead
            by_kind.setdefault(kind, []).append(index)
    done, width = 0, width_of(decoding, has_scorers=any(query.scorers for query in queries))
    for indices in by_kind.values():
        for batch in _batches(network, indices, queries, blocks, width):
            chosen = [queries[index] for index in batch]
            audio = _encoded(network, chosen, blocks)
            changes = [of_decoder[query.speaker] for query in chosen]
            found = search(network, Changes.stacked(changes), audio, chosen, decoding, most_tokens)
            for row, (index, query) in enumerate(zip(batch, chosen, strict=True)):
                window = audio.rows(row, row + 1, _states(network, query, blocks))
                timer = (bound(network.model, changes[row]), window) if timed else None
                guesses[index] = _guess(network, query, *found[row], decoding, timer)
            done += len(batch)
            if not timed:  # A transcription counts its progress itself.
                advance(done / len(queries))
    return guesses


@torch.no_grad()
def search(
    network: Listener,
    changes: Changes,
    audio: CrossKvCache,
    queries: Sequence[Query],
    decoding: Decoding,
    most_tokens: int | None = None,
) -> list[tuple[Opening, NBest]]:
    """One beam gives the words of transformers' `generate`. The `changes` are the decoder's.

    The `queries` have one lead, and the hypotheses are of what follows it.
    """
    model, tokens, scorers = network.model, network.tokens, [query.scorers for query in queries]
    decoder = CachedDecoder(model, changes, audio, width_of(decoding, has_scorers=any(scorers)))
    before, begun = tokens.of_lead(queries[0].lead)
    started = decoder.read([[*before, tokens.start]] * len(queries))
    chances = decoder.logits(started).float().softmax(1)
    of_interest = chances[:, [tokens.no_speech, *tokens.languages.values()]].tolist()
    openings = [
        _opening(tokens, query, *row) for query, row in zip(queries, of_interest, strict=True)
    ]
    prompts = [[*opening.prompt[1:], *begun] for opening in openings]
    if len(prompts[0]) > 1:
        decoder.read([prompt[:-1] for prompt in prompts])
    room = model.config.max_target_positions - len(before) - 1 - len(prompts[0])
    rules = Rules(
        prompts[0][-1],
        tokens.end,
        min(room, most_tokens or room),
        tokens.suppressed,
        () if begun else tokens.suppressed_first,
        begun[-_SCORED_TOKENS:],
    )
    found = BeamSearch(decoder, rules, scorers, decoding, model.device).run()
    return list(zip(openings, found, strict=True))


def room_for_windows(model: Any, states: int, beams: int) -> int:
    """How many windows of so many encoder `states` may be searched at once."""
    config, itemsize = model.config, model.dtype.itemsize
    slot_bytes = 2 * config.decoder_layers * config.d_model * itemsize  # a key and a value
    if model.device.type != "cuda":
        return min(_MOST_WINDOWS, BATCH_BYTES // (states * slot_bytes))
    # Both caches are copied once as they are filled, and the beams may write to the very end.
    caches = 2 * slot_bytes * (states + beams * config.max_target_positions)
    encoding = 4 * states * config.encoder_ffn_dim * itemsize
    room = _SHARE_OF_A_GPU * free_bytes(model.device) // (caches + encoding)
    return min(_MOST_WINDOWS_ON_A_GPU, int(room))


def _states(network: Listener, query: Query, blocks: int | None) -> int:
    log_mel = network.log_mel
    return min(log_mel.positions, log_mel.positions_for(len(query.samples), blocks) + (blocks or 0))


def _batches(
    network: Listener, indices: list[int], queries: Sequence[Query], blocks: int | None, beams: int
) -> Iterator[list[int]]:
    """The `indices` come longest first. A batch is padded to its first, so none is far shorter."""
    while indices:
        states = _states(network, queries[indices[0]], blocks)
        room = max(1, room_for_windows(network.model, states, beams))
        count = sum(2 * _states(network, queries[n], blocks) >= states for n in indices[:room])
        yield indices[:count]
        indices = indices[count:]


def _encoded(network: Listener, queries: Sequence[Query], blocks: int | None) -> CrossKvCache:
    """Only windows with as many states are encoded together, so none is padded for another."""
    decoder, first = network.model.get_decoder(), 0
    audio = CrossKvCache.empty(decoder, len(queries), _states(network, queries[0], blocks))
    for (states, _), group in groupby(
        queries, lambda query: (_states(network, query, blocks), query.speaker.kind)
    ):
        alike, on_cpu = list(group), network.model.device.type == "cpu"
        size = max(1, _STATES_AT_ONCE // states) if on_cpu else len(alike)
        for part in (alike[start : start + size] for start in range(0, len(alike), size)):
            advance()
            view = network.as_speaker(Speaker.stacked([query.speaker for query in part]))
            encoded = view.encoded([query.samples for query in part], blocks)
            audio.fill(first, CrossKvCache.of(view.model.get_decoder(), encoded))
            first += len(part)
    return audio


def _opening(tokens: Tokens, query: Query, no_speech: float, *chances: float) -> Opening:
    """`chances` are those of the languages' tokens."""
    language, confidence, total = query.language, 1.0, max(sum(chances), 1e-30)
    languages = tuple((code, x / total) for code, x in zip(tokens.languages, chances, strict=True))
    if languages and language is None:
        confidence, language = max((chance, code) for code, chance in languages)
    named = [tokens.languages[language]] if languages and language else []
    task = tokens.translation if query.translates else tokens.task
    prompt = [tokens.start, *named, *task, tokens.no_timestamps]
    return Opening(prompt, no_speech, Guess("", 0.0, (), language, confidence, True, languages))


def _guess(
    network: Listener,
    query: Query,
    opening: Opening,
    found: NBest,
    decoding: Decoding,
    timer: tuple[Any, CrossKvCache] | None,
) -> Guess:
    """With a `timer`, which is the speaker's model and the window's audio, it has its words."""
    tokens, best = network.tokens, found.hypotheses[0]
    is_silence = opening.no_speech > _NO_SPEECH_ABOVE and best.mean < _LOG_PROBABILITY_BELOW
    if decoding.guard and is_silence:
        return opening.guess
    kept = len(without_loops(best.tokens) if decoding.guard and not best.is_whole else best.tokens)
    pairs = [x for x in zip(best.tokens[:kept], best.scores, strict=False) if x[0] < tokens.end]
    pairs = [*((token, 0.0) for token in tokens.of_lead(query.lead)[1]), *pairs]
    written, scores = [token for token, _ in pairs], [score for _, score in pairs]
    guess = opening.guess._replace(
        text=tokens.text(written),
        confidence=math.exp(best.mean) if best.is_whole else 0.0,
        finished=best.is_whole and not found.has_looped,
    )
    if timer is None or not written:
        return guess
    frames = -(-len(query.samples) // (FRAMES_A_POSITION * network.log_mel.shift))
    starts = timing.token_starts(*timer, opening.prompt, written, frames)
    pieces = [tokens.pieces[token] for token in written]
    return guess._replace(words=tuple(timing.timed_words(pieces, scores, starts)))
