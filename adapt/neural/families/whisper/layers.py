"""Whisper's transformer layers, run on the modules of transformers' model.

Its own `forward` has no way to weight keys, to share them among beams, or to read a few heads'
attention. The linear layers and the norms are still called, so every hook on them takes effect.
"""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from adapt.neural.core.attention import attend

KeysAndValues = tuple[Tensor, Tensor]  # each (B, heads, K, head size)


def keys_and_values(attention: Any, states: Tensor) -> KeysAndValues:
    """Of `states` (B, K, width)."""
    return _in_heads(attention, attention.k_proj(states)), _in_heads(
        attention, attention.v_proj(states)
    )


def encoder_layer(layer: Any, hidden: Tensor, bias: Tensor | None) -> Tensor:
    """`hidden` is (B, K, width), and `bias` (1, 1, 1, K) is added to the attention's scores."""
    attention, normed = layer.self_attn, layer.self_attn_layer_norm(hidden)
    remembered = keys_and_values(attention, normed)
    return _fed_forward(
        layer, hidden + _attended(attention, _queries(attention, normed), remembered, bias)
    )


def decoder_layer(
    layer: Any,
    hidden: Tensor,
    visible: Tensor,
    heard: KeysAndValues,
    heard_bias: Tensor | None,
    with_earlier: Callable[[KeysAndValues], KeysAndValues] = lambda new: new,
) -> tuple[Tensor, Tensor]:
    """The new states (B, Q, width) of Q tokens, and their queries to the audio (B, heads, Q, size).

    `with_earlier` puts the tokens' keys and values behind those of earlier tokens. `visible`
    (B or 1, 1, Q, all of those) is 0 where a token may attend, and minus infinity elsewhere.
    `heard` are the keys and values of the encoder's states.
    """
    attention, normed = layer.self_attn, layer.self_attn_layer_norm(hidden)
    written = with_earlier(keys_and_values(attention, normed))
    hidden = hidden + _attended(attention, _queries(attention, normed), written, visible)
    queries = _queries(layer.encoder_attn, layer.encoder_attn_layer_norm(hidden))
    hidden = hidden + _attended(layer.encoder_attn, queries, heard, heard_bias)
    return _fed_forward(layer, hidden), queries


def _queries(attention: Any, normed: Tensor) -> Tensor:
    return _in_heads(attention, attention.q_proj(normed) * attention.scaling)


def _attended(
    attention: Any, queries: Tensor, kv_cache: KeysAndValues, bias: Tensor | None
) -> Tensor:
    return attention.out_proj(attend(queries, *kv_cache, bias).transpose(1, 2).flatten(2))


def _fed_forward(layer: Any, hidden: Tensor) -> Tensor:
    return hidden + layer.fc2(layer.activation_fn(layer.fc1(layer.final_layer_norm(hidden))))


def _in_heads(attention: Any, states: Tensor) -> Tensor:
    return states.unflatten(2, (attention.num_heads, -1)).transpose(1, 2)
