"""The beam search in steps of one shape, whose decisions stay on the device.

A GPU would otherwise stand idle at every token, while the host ranks the beams. A step reads no
value back and writes only into its own buffers, so `torch.compile` or a CUDA graph can take it.
It finds what `Beams` does, but knows no word list and draws nothing at random.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from adapt.neural.families.whisper.beams import MARGIN, Beam, Beams
from adapt.neural.families.whisper.decoder import BeamDecoder
from adapt.neural.families.whisper.layers import KeysAndValues, decoder_layer
from adapt.neural.families.whisper.tokens import Tokens
from adapt.progress import advance
from adapt.repeats import LONGEST_PHRASE, loop_length
from adapt.settings import Decoding

TOKENS_A_LOOK = 8  # between the host's looks at whether any beam is still going
_FIRST_ROOM = 64  # tokens; it doubles when they are used up, which is the only change of shape
_DROPPED, _GOING, _ENDED, _LOOPED = range(4)


class FixedSearch:
    """Of N windows with W beams each. A beam keeps its row when it ends, with a total of -inf.

    `begun` has read each window's prompt but for the `last` token, which all share.
    """

    def __init__(
        self, model: Any, tokens: Tokens, begun: BeamDecoder, last: int, decoding: Decoding
    ) -> None:
        self.decoder, self.output, self.memory = begun.decoder, model.proj_out, begun.memory
        self.end, self.guard, self.width = tokens.end, decoding.guard, decoding.beams
        self.prompt = begun.slots  # Its tokens have one slot each, and every later token has W.
        self.most_steps = model.config.max_target_positions - 1 - self.prompt
        self.written = begun.written[..., : self.prompt, :]  # (layers, 2, N, heads, slots, size)
        beams, device = (self.written.shape[2], self.width), self.written.device
        self.visible = self.written.new_zeros(beams[0], 1, self.width, self.prompt)
        self.places = torch.arange(self.width, device=device)
        self.done = self.places.new_zeros(1)  # steps
        self.fed, self.parents = self.places.new_full(beams, last), self.places.new_zeros(beams)
        self.totals = torch.where(self.places == 0, 0.0, -torch.inf).repeat(beams[0], 1)
        self.best_ended = self.totals.new_full((beams[0], 1), -torch.inf)
        self.count_ended = self.places.new_zeros(beams[0], 1)
        # For each period of a loop: the token so many steps ago, and how long it has been repeated.
        self.recent = self.places.new_full((*beams, LONGEST_PHRASE), -1)
        self.repeated = torch.zeros_like(self.recent)
        periods = range(1, LONGEST_PHRASE + 1)
        self.loop_after = torch.tensor([loop_length(x) - x for x in periods], device=device)
        barred = torch.zeros(2, tokens.size, dtype=torch.bool)
        barred[:, tokens.suppressed] = barred[0, tokens.suppressed_first] = True
        self.barred_first, self.barred = barred.to(device)
        # What each step chose: the tokens, parents and fates, and the log-probabilities.
        self.choices = self.places.new_zeros(self.most_steps, 3, *beams)
        self.scores = self.totals.new_zeros(self.most_steps, *beams)

    def run(self, searches: Sequence[Beams]) -> None:
        """Searches to the end, and leaves each window's hypotheses in its one of the `searches`."""
        room = 0
        for done in range(1, self.most_steps + 1):
            if done > room:
                more = min(max(room, _FIRST_ROOM), self.most_steps - room)
                self.written = pad(self.written, (0, 0, 0, more * self.width))
                self.visible = pad(self.visible, (0, more * self.width), value=-torch.inf)
                room += more
            self.step()
            if done % TOKENS_A_LOOK == 0:
                advance()
                if not self.totals.isfinite().any():
                    break
        choices = self.choices[:done].permute(2, 0, 3, 1).tolist()
        scores = self.scores[:done].transpose(0, 1).tolist()
        for window in zip(searches, choices, scores, strict=True):
            _retrace(*window)

    def step(self) -> None:
        """One more token for every beam."""
        logits = self.output(self._hidden()).float()
        barred = torch.where(self.done == 0, self.barred_first, self.barred)
        scores = logits.masked_fill(barred, -torch.inf).log_softmax(2)
        offers, offered = (own.flatten(1) for own in scores.topk(self.width))
        totals, best = (self.totals.repeat_interleave(self.width, 1) + offers).topk(self.width)
        tokens, parents = offered.gather(1, best), best // self.width
        kept = totals.isfinite() & (totals >= totals[:, :1].maximum(self.best_ended) - MARGIN)
        loops = self._in_loops(tokens, parents) & (tokens != self.end) & self.guard
        ended = kept & (loops | (tokens == self.end))
        self.count_ended += ended.sum(1, keepdim=True)
        going = kept & ~ended & (self.count_ended < self.width)
        best_ended = totals.where(ended, -torch.inf).amax(1, keepdim=True)
        self.best_ended.copy_(self.best_ended.maximum(best_ended))
        fates = going * _GOING + ended * torch.where(loops, _LOOPED, _ENDED)
        self.choices.index_copy_(0, self.done, torch.stack([tokens, parents, fates])[None])
        self.scores.index_copy_(0, self.done, offers.gather(1, best)[None])
        self.totals.copy_(totals.where(going, -torch.inf))
        self.fed.copy_(tokens)
        self.parents.copy_(parents)
        self.done += 1

    def _hidden(self) -> Tensor:
        """(N, W, width). As in `BeamDecoder`, a mask shows each beam its own ancestors."""
        decoder, slots = self.decoder, self.prompt + self.done * self.width + self.places
        inherited = self.visible.gather(2, self.parents[:, None, :, None].expand_as(self.visible))
        own = slots[:, None].expand(len(inherited), 1, -1, -1)
        self.visible.copy_(inherited.scatter(3, own, 0.0))
        position = decoder.embed_positions.weight[self.prompt + self.done]
        hidden, (heard, bias) = decoder.embed_tokens(self.fed) + position, self.memory
        for index, layer in enumerate(decoder.layers):
            remember = partial(_with_earlier, self.written[index], slots)
            hidden, _ = decoder_layer(layer, hidden, self.visible, heard[index], bias, remember)
        return decoder.layer_norm(hidden)

    def _in_loops(self, tokens: Tensor, parents: Tensor) -> Tensor:
        """(N, W): what `loop_period` would say of the beams that end in these tokens."""
        ancestors = parents[..., None].expand_as(self.recent)
        recent, repeated = self.recent.gather(1, ancestors), self.repeated.gather(1, ancestors)
        self.repeated.copy_((repeated + 1) * (recent == tokens[..., None]))
        self.recent.copy_(torch.cat([tokens[..., None], recent[..., :-1]], dim=2))
        return (self.repeated >= self.loop_after).any(2)


def _with_earlier(written: Tensor, slots: Tensor, new: KeysAndValues) -> KeysAndValues:
    written.index_copy_(3, slots, torch.stack(new).to(written))
    return written[0], written[1]


def _retrace(beams: Beams, choices: list[list[list[int]]], scores: list[list[float]]) -> None:
    going = {0: Beam()}
    for step in zip(choices, scores, strict=True):
        earlier, going = going, {}
        for rank, ((token, parent, fate), score) in enumerate(zip(*step, strict=True)):
            if fate != _DROPPED:
                before = earlier[parent]
                beam = Beam((*before.written, token), (*before.scores, score), before.total + score)
                if fate == _GOING:
                    going[rank] = beam
                else:
                    beams.ended.append(beam)
                    beams.looped = beam if fate == _LOOPED and rank == 0 else beams.looped
    beams.going = list(going.values())
