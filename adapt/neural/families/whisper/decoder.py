"""Whisper's decoder: on whole texts at once, and token by token for the beams of many windows."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from adapt.neural.core.changes import Changes
from adapt.neural.core.linear import pack
from adapt.neural.core.speaker import bound
from adapt.neural.core.views import view_along
from adapt.neural.families.whisper.encoding import Encoded
from adapt.neural.families.whisper.layers import KeysAndValues, decoder_layer, keys_and_values

_FIRST_SLOTS = 128
_READ_IN_A_STEP = re.compile(r"^proj_out$|decoder\..*(fc\d|self_attn\.\w+|(q|out)_proj)$")


class CrossKvCache(NamedTuple):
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

    def fill(self, first: int, part: "CrossKvCache") -> None:
        count, _, states, _ = part.layers[0][0].shape
        for room, given in zip(self.layers, part.layers, strict=True):
            for target, values in zip(room, given, strict=True):
                target[first : first + count, :, :states] = values
        assert self.bias is not None
        self.bias[first : first + count, ..., :states] = 0 if part.bias is None else part.bias

    def rows(self, start: int, stop: int, states: int | None = None) -> "CrossKvCache":
        """Of some windows, and of their first `states`. Nothing is copied."""
        window = slice(start, stop), slice(None), slice(states)
        layers = [(keys[window], values[window]) for keys, values in self.layers]
        return CrossKvCache(
            layers, None if self.bias is None else self.bias[start:stop, ..., :states]
        )


def read_texts(decoder: Any, audio: CrossKvCache, given: Tensor) -> tuple[Tensor, list[Tensor]]:
    """The states (B, T, width) after the tokens `given` (B, T), and each layer's queries."""
    count = given.shape[1]
    hidden = decoder.embed_tokens(given) + decoder.embed_positions.weight[:count]
    causal, queries = hidden.new_full((1, 1, count, count), -torch.inf).triu(1), []
    for layer, heard in zip(decoder.layers, audio.layers, strict=True):
        hidden, of_layer = decoder_layer(layer, hidden, causal, heard, audio.bias)
        queries.append(of_layer)
    return decoder.layer_norm(hidden), queries


class CachedDecoder:
    """The beams of a window are the queries of one sequence, so they share its keys and values.

    Each step adds its tokens' keys behind all earlier ones, and a mask shows each beam only its
    own ancestors. So nothing is copied when the beams are reordered. The `changes` may have a row
    for each window, and no step has more than `width` beams.
    """

    def __init__(self, model: Any, changes: Changes, audio: CrossKvCache, width: int) -> None:
        self._changes, self._all_audio = changes, audio
        keys, layers = audio.layers[0][0], len(audio.layers)
        windows, heads, _, size = keys.shape
        self._model = _packed(model) if windows * width > 1 else model
        self._kv_cache = keys.new_zeros(layers, 2, windows, heads, _FIRST_SLOTS, size)
        self._visible = keys.new_full((windows, 1, width, _FIRST_SLOTS), -torch.inf)
        self._places = torch.arange(width, device=keys.device)
        self._position, self._filled = self._places.new_zeros(1), self._places.new_zeros(1)
        self._windows = self._reach = 0  # of the steps that are prepared; the second in slots

    def read(self, prompts: Sequence[Sequence[int]]) -> Tensor:
        """The states (windows, width) after more of each window's prompt, before any step."""
        tokens = self._places.new_tensor(prompts)
        (windows, count), first = tokens.shape, self._reach
        self.prepare(windows, 1, count)
        self._visible[..., : self._reach] = 0
        causal = self._visible.new_full((1, 1, count, self._reach), -torch.inf).triu(first + 1)
        slots = torch.arange(first, self._reach, device=tokens.device)
        self._position += count
        self._filled += count
        return self._states(tokens, slots, slots, causal)[:, -1]

    def prepare(self, windows: int, width: int, steps: int) -> None:
        if windows != self._windows:
            self._windows, self._audio = windows, self._all_audio.rows(0, windows)
            self._decoder = bound(self._model, self._changes[:windows]).get_decoder()
            self._kv_cache, self._visible = self._kv_cache[:, :, :windows], self._visible[:windows]
        self._reach += width * steps
        if (lacking := self._reach - (room := self._visible.shape[3])) > 0:
            more = lacking if steps > 1 else max(lacking, room)
            self._kv_cache = pad(self._kv_cache, (0, 0, 0, more))
            self._visible = pad(self._visible, (0, more), value=-torch.inf)

    def step(self, tokens: Tensor, parents: Tensor) -> Tensor:
        windows, width = tokens.shape
        slots, mask = self._filled + self._places[:width], self._visible[..., : self._reach]
        visible = mask.gather(2, parents[:, None, :, None].expand(-1, -1, -1, self._reach))
        mask[:, :, :width] = visible.scatter_(3, slots[:, None].expand(windows, 1, -1, -1), 0.0)
        states = self._states(tokens, self._position, slots, visible)
        self._position += 1
        self._filled += width
        return states

    def logits(self, states: Tensor) -> Tensor:
        return self._model.proj_out(states)

    def _states(self, tokens: Tensor, positions: Tensor, slots: Tensor, visible: Tensor) -> Tensor:
        decoder = self._decoder
        hidden = decoder.embed_tokens(tokens) + decoder.embed_positions.weight[positions]
        caches = self._kv_cache[..., : self._reach, :]
        for layer, heard, cache in zip(decoder.layers, self._audio.layers, caches, strict=True):
            remember = partial(_with_earlier, cache, slots)
            hidden, _ = decoder_layer(layer, hidden, visible, heard, self._audio.bias, remember)
        return decoder.layer_norm(hidden)


def _packed(model: Any) -> Any:
    """A view for one search, in which the layers that every step reads are laid out for that."""
    names = [name for name, _ in model.named_modules() if _READ_IN_A_STEP.search(name)]
    view = view_along(model, names)
    for name in names:
        pack(view.get_submodule(name))
    return view


def _with_earlier(cache: Tensor, slots: Tensor, new: KeysAndValues) -> KeysAndValues:
    keys, values = cache.index_copy_(3, slots, torch.stack(new).to(cache))
    return keys, values
