"""From windows of audio to Whisper's guesses: batches, their encoding, the search and the times."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, Protocol, Self

import torch
from torch import Tensor

from adapt.features.pauses import is_steady
from adapt.neural.core.changes import NO_CHANGES, Changes
from adapt.neural.core.memory import free_bytes
from adapt.neural.core.network import Query
from adapt.neural.decoding.results import Guess
from adapt.neural.families.whisper import timing
from adapt.neural.families.whisper.decoder import Memory
from adapt.neural.families.whisper.encoding import FRAMES_A_POSITION, Encoded, LogMel
from adapt.neural.families.whisper.search import Found, search
from adapt.neural.families.whisper.tokens import Tokens
from adapt.progress import advance
from adapt.repeats import without_loops
from adapt.settings import Decoding

BLOCKS = 128  # that stand for the padding
# Radford et al. (2022), section 4.5: a window is silence if both hold.
_NO_SPEECH_ABOVE, _LOG_PROBABILITY_BELOW = 0.6, -1.0
_MOST_WINDOWS, BATCH_BYTES = 24, 1 << 28  # on a CPU; the second for their audio's keys and values
_MOST_WINDOWS_ON_A_GPU, _SHARE_OF_A_GPU = 64, 0.5  # of its free memory
_STATES_AT_ONCE = 1500  # A CPU encodes faster what stays in its cache.


class Listener(Protocol):
    """What is needed here of the network."""

    model: Any
    rate: int
    tokens: Tokens
    log_mel: LogMel
    rows: Sequence[int]

    def view(self, changes: Changes) -> Self: ...

    def encoded(
        self, waveforms: Sequence[Tensor], blocks: int | None, rows: Sequence[int]
    ) -> Encoded: ...


@torch.no_grad()
def recognise(
    network: Listener, queries: Sequence[Query], decoding: Decoding, *, timed: bool
) -> list[Guess]:
    """Speakers whose changes leave the decoder alone share its batches."""
    guesses, blocks = [Guess("", 0.0)] * len(queries), BLOCKS if decoding.fast else None
    views = {changes: network.view(changes) for changes in {x.changes for x in queries} if changes}
    by_decoder: dict[Changes, list[int]] = {}
    for index, query in sorted(enumerate(queries), key=lambda pair: -len(pair[1].samples)):
        if len(query.samples) and not (decoding.guard and is_steady(query.samples, network.rate)):
            changes = query.changes
            shares = all("encoder." in name for name in (*changes.low_rank, *changes.replaced))
            by_decoder.setdefault(NO_CHANGES if shares else changes, []).append(index)
    done = 0
    for changes, indices in by_decoder.items():
        own = views.get(changes, network)
        for batch in _batches(network, indices, queries, blocks, decoding.beams):
            chosen = [queries[index] for index in batch]
            memory = _memory_of(chosen, blocks, network, views)
            network.rows = [query.row for query in chosen]
            found = search(own.model, own.tokens, memory, chosen, decoding)
            for row, index in enumerate(batch):
                network.rows = [queries[index].row]
                window = memory.rows(row, row + 1, _states(network, queries[index], blocks))
                guesses[index] = _guess(
                    own, found[row], chosen[row], decoding, window if timed else None
                )
            done += len(batch)
            if not timed:  # A transcription counts its progress itself.
                advance(done / len(queries))
    return guesses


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


def _memory_of(
    queries: Sequence[Query], blocks: int | None, stock: Listener, views: dict[Changes, Listener]
) -> Memory:
    """Only windows with as many states are encoded together, so none is padded for another."""
    decoder, first = stock.model.get_decoder(), 0
    memory = Memory.empty(decoder, len(queries), _states(stock, queries[0], blocks))
    for (states, changes), group in groupby(
        queries, lambda x: (_states(stock, x, blocks), x.changes)
    ):
        network, alike = views.get(changes, stock), list(group)
        size = (
            len(alike) if network.model.device.type != "cpu" else max(1, _STATES_AT_ONCE // states)
        )
        for part in (alike[start : start + size] for start in range(0, len(alike), size)):
            advance()
            stock.rows = [query.row for query in part]  # Every view's hooks read the stock's.
            encoded = network.encoded([x.samples for x in part], blocks, stock.rows)
            memory.fill(first, Memory.of(network.model.get_decoder(), encoded))
            first += len(part)
    return memory


def _guess(
    network: Listener, found: Found, query: Query, decoding: Decoding, memory: Memory | None
) -> Guess:
    """With the `memory` of its window, it has its words."""
    tokens, best = network.tokens, found.beams.best()
    ended = best.written[-1] == tokens.end
    guess = Guess("", 0.0, (), found.language, found.language_confidence, True, found.languages)
    if decoding.guard and found.no_speech > _NO_SPEECH_ABOVE and best.mean < _LOG_PROBABILITY_BELOW:
        return guess
    kept = len(without_loops(best.written)) if decoding.guard and not ended else len(best.written)
    pairs = [
        pair for pair in zip(best.written[:kept], best.scores, strict=False) if pair[0] < tokens.end
    ]
    written, scores = [token for token, _ in pairs], [score for _, score in pairs]
    guess = guess._replace(
        text=tokens.text(written),
        confidence=math.exp(best.mean) if ended else 0.0,
        finished=ended and found.beams.looped is None,
    )
    if memory is None or not written:
        return guess
    frames = -(-len(query.samples) // (FRAMES_A_POSITION * network.log_mel.shift))
    decoder, heads = network.model.get_decoder(), timing.alignment_heads(network.model)
    starts = timing.token_starts(decoder, heads, memory, found.prompt, written, frames)
    pieces = [tokens.vocabulary.pieces[token] for token in written]
    return guess._replace(words=tuple(timing.timed_words(pieces, scores, starts)))
