"""The words of a window, with the times at which the decoder's attention rests on them."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from adapt.neural.audio.alignment import first_frames
from adapt.neural.families.whisper.decoder import CrossKvCache, read_texts
from adapt.neural.families.whisper.tokens import TIMESTAMP_SECONDS
from adapt.neural.search.results import TimedWord, words_in

Head = tuple[int, int]  # a layer, and a head in it
# Seconds by which the attention comes to a word, and leaves it, later than a forced alignment does.
_START_LAG, _END_LAG = 0.02, 0.1
# Those are Whisper tiny's. In base and small, the attention comes so many seconds sooner.
_TINY_WIDTH, _LEAD_OF_WIDER = 384, 0.11


def alignment_heads(model: Any) -> list[Head]:
    """Those that follow the audio, as the model names them, or else all of the upper layers."""
    layers, heads = model.config.decoder_layers, model.config.decoder_attention_heads
    named = [(a, b) for a, b in getattr(model.generation_config, "alignment_heads", None) or ()]
    if named and all(layer < layers and head < heads for layer, head in named):
        return named
    return [(layer, head) for layer in range(layers // 2, layers) for head in range(heads)]


def token_starts(
    model: Any,
    audio: CrossKvCache,
    prompt: Sequence[int],
    written: Sequence[int],
    frames: int,
) -> list[float]:
    """In seconds, where each `written` token of one window starts, and then where the last ends.

    The window fills the first `frames` of the `audio`. As in Radford et al.'s code, each head's
    attention is standardised over the tokens before the heads are averaged.
    """
    decoder, heads = model.get_decoder(), alignment_heads(model)
    given = torch.tensor([[*prompt, *written]], device=audio.layers[0][0].device)
    _, queries = read_texts(decoder, audio, given)

    def attention(layer: int, head: int) -> Tensor:
        keys = audio.layers[layer][0][0, head, :frames]
        weights = (queries[layer][0, head].float() @ keys.float().T).softmax(1)
        centred = weights - weights.mean(0)
        return centred * (centred.square().mean(0) + 1e-12).rsqrt()

    scores = torch.stack([attention(*head) for head in heads]).mean(0).float().nan_to_num()
    # The prompt's last token but one takes the silence before the first word.
    starts = first_frames(scores[len(prompt) - 2 :].cpu().numpy())[1:]
    lead = _LEAD_OF_WIDER * (decoder.config.d_model > _TINY_WIDTH)
    return [min(frame * TIMESTAMP_SECONDS + lead, frames * TIMESTAMP_SECONDS) for frame in starts]


def timed_words(
    pieces: Sequence[bytes], scores: Sequence[float], starts: Sequence[float]
) -> list[TimedWord]:
    """From tokens' bytes, log-probabilities and `token_starts`."""
    words = []
    for text, lettered in words_in(pieces):
        confidence = math.exp(sum(scores[token] for token in lettered))
        first = max(0.0, starts[lettered[0]] - _START_LAG)
        last = max(
            starts[lettered[-1] + 1] - _END_LAG,
            (first + starts[lettered[-1] + 1]) / 2 - _START_LAG,
            first,
        )
        words.append(TimedWord(text, first, last, confidence))
    return words
