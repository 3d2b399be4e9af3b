"""Whisper's decoder: on whole texts at once, and token by token for the beams of many windows."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from adapt.neural.families.whisper.encoding import Encoded
from adapt.neural.families.whisper.layers import KeysAndValues, decoder_layer, keys_and_values

_FIRST_SLOTS = 128


class Memory(NamedTuple):
    """What the decoder's layers read of some windows' audio."""

    layers: list[KeysAndValues]  # each (windows, heads, K, head size)
    bias: Tensor | None  # (windows or 1, 1, 1, K)

    @classmethod
    def of(cls, decoder: Any, encoded: Encoded) -> Self:
        layers = [keys_and_values(layer.encoder_attn, encoded.states) for layer in decoder.layers]
        return cls(layers, encoded.bias)

    @classmethod
    def empty(cls, decoder: Any, windows: int, states: int) -> Self:
        """Room for windows of up to so many `states`, which `fill` puts there."""
        attention, like = decoder.layers[0].encoder_attn, decoder.embed_tokens.weight
        shape = windows, attention.num_heads, states, attention.head_dim
        layers = [(like.new_zeros(shape), like.new_zeros(shape)) for _ in decoder.layers]
        return cls(layers, like.new_full((windows, 1, 1, states), -torch.inf))

    def fill(self, first: int, part: "Memory") -> None:
        count, _, states, _ = part.layers[0][0].shape
        for room, given in zip(self.layers, part.layers, strict=True):
            for target, values in zip(room, given, strict=True):
                target[first : first + count, :, :states] = values
        assert self.bias is not None
        self.bias[first : first + count, ..., :states] = 0 if part.bias is None else part.bias

    def rows(self, start: int, stop: int, states: int | None = None) -> "Memory":
        """Of some windows, and of their first `states`. Nothing is copied."""
        window = slice(start, stop), slice(None), slice(states)
        layers = [(keys[window], values[window]) for keys, values in self.layers]
        return Memory(layers, None if self.bias is None else self.bias[start:stop, ..., :states])


def read_texts(decoder: Any, memory: Memory, given: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The states (B, T, width) after the tokens `given` (B, T), and each layer's queries."""
    count = given.shape[1]
    hidden = decoder.embed_tokens(given) + decoder.embed_positions.weight[:count]
    causal, queries = hidden.new_full((1, 1, count, count), -torch.inf).triu(1), []
    for layer, heard in zip(decoder.layers, memory.layers, strict=True):
        hidden, own = decoder_layer(layer, hidden, causal, heard, memory.bias)
        queries.append(own)
    return decoder.layer_norm(hidden), queries


class BeamDecoder:
    """The beams of a window are the queries of one sequence, so they share its keys and values.

    Each step adds its tokens' keys behind all earlier ones, and a mask shows each beam only its
    own ancestors. So nothing is copied when the beams are reordered.
    """

    def __init__(self, decoder: Any, memory: Memory) -> None:
        self.decoder, self.memory, self.position, self.slots = decoder, memory, 0, 0
        keys = memory.layers[0][0]
        count, heads, _, size = keys.shape
        self.written = keys.new_empty(len(decoder.layers), 2, count, heads, _FIRST_SLOTS, size)
        self.visible = keys.new_empty(count, 1, 1, 0)

    def step(self, tokens: Sequence[Sequence[int]], parents: Sequence[Sequence[int]]) -> Tensor:
        """The states (windows, beams, width) after `tokens`, each of which follows its parent.

        A parent is the place of a beam in the last step. The last windows may be left out.
        """
        given, ancestors = torch.tensor([tokens, parents], device=self.written.device)
        count, width = given.shape
        if self.slots + width > (room := self.written.shape[4]):
            self.written = pad(self.written[:, :, :count], (0, 0, 0, room))
        places = ancestors[:, None, :, None].expand(-1, -1, -1, self.slots)
        own = self.visible.new_full((width, width), -torch.inf).fill_diagonal_(0)
        self.visible = torch.cat(
            [self.visible[:count].gather(2, places), own.expand(count, 1, -1, -1)], dim=3
        )
        decoder, memory = self.decoder, self.memory.rows(0, count)
        hidden = decoder.embed_tokens(given) + decoder.embed_positions.weight[self.position]
        for layer, heard, written in zip(decoder.layers, memory.layers, self.written, strict=True):
            remember = partial(self._with_earlier, written[:, :count, :, : self.slots + width])
            hidden, _ = decoder_layer(layer, hidden, self.visible, heard, memory.bias, remember)
        self.position, self.slots = self.position + 1, self.slots + width
        return decoder.layer_norm(hidden)

    def _with_earlier(self, written: Tensor, new: KeysAndValues) -> KeysAndValues:
        keys, values = written
        keys[:, :, self.slots :], values[:, :, self.slots :] = new
        return keys, values
