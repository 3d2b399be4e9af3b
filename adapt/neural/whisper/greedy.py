"""Greedy decoding of one window, with the words of transformers' `generate`.

Unlike that, it takes an encoding without most of its padding, and drops a finished utterance from
the batch, so that one loop of 448 tokens does not hold all the others.
"""

import math
from typing import Any

import torch
from torch import Tensor
from transformers import DynamicCache, EncoderDecoderCache

from adapt.neural.core.network import Guess
from adapt.neural.whisper.encoding import Encoded
from adapt.neural.whisper.tokens import Tokens
from adapt.repeats import loop_period, without_loops

# Radford et al. (2022), section 4.5: a window is silence if both hold.
NO_SPEECH_ABOVE, LOG_PROBABILITY_BELOW = 0.6, -1.0


@torch.no_grad()
def decode(
    model: Any, tokens: Tokens, encoded: Encoded, language: str | None, *, guard: bool
) -> list[Guess]:
    """Without a `language`, each row gets the likeliest. A guess that loops has no confidence."""
    decoder, states = model.get_decoder(), encoded.states
    cache, count = EncoderDecoderCache(DynamicCache(), DynamicCache()), len(states)

    def scores_after(given: Tensor) -> Tensor:
        hidden = decoder(given, None, states, cache, use_cache=True).last_hidden_state
        return model.proj_out(hidden[:, -1]).float()

    with encoded.attended_by(decoder):
        first = scores_after(torch.full((count, 1), tokens.start, device=states.device))
        given, rows = _prompt(tokens, first, language), list(range(count))
        written: list[list[int]] = [[] for _ in rows]
        totals = [0.0] * count
        for step in range(model.config.max_target_positions - 1 - given.shape[1]):
            scores = scores_after(given)
            scores[:, tokens.suppressed + tokens.suppressed_first * (step == 0)] = -torch.inf
            best, given = scores.log_softmax(1).max(1, keepdim=True)
            going = []
            for place, (row, token, score) in enumerate(
                zip(rows, given[:, 0].tolist(), best[:, 0].tolist(), strict=True)
            ):
                written[row].append(token)
                totals[row] += score
                if token != tokens.end and not (guard and loop_period(written[row])):
                    going.append(place)
            if not going:
                break
            if len(going) < len(rows):
                kept, rows = torch.tensor(going, device=states.device), [rows[n] for n in going]
                given, states = given[kept], states[kept]
                cache.batch_select_indices(kept)

    def guess(own: list[int], total: float, no_speech: float) -> Guess:
        mean = total / len(own)
        if guard and no_speech > NO_SPEECH_ABOVE and mean < LOG_PROBABILITY_BELOW:
            return Guess("", 0.0)
        text = tokens.text(without_loops(own) if guard else own)
        return Guess(text, math.exp(mean) if own[-1] == tokens.end else 0.0)

    return list(map(guess, written, totals, first.softmax(1)[:, tokens.no_speech].tolist()))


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
