"""Parakeet's encoder (Rekesh et al., 2023), run on the modules of transformers' model.

The frames of several windows lie end to end, so the products need no padding, and only attention
and the convolution over time take each window alone. The linear layers and the norms are still
called, so every hook on them takes effect.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import conv2d, glu

from adapt.neural.core.attention import attend
from adapt.neural.core.linear import product
from adapt.neural.core.memory import within_memory

_USUAL_FRAMES = 420  # 30 s, played a tenth slower
_VALUES_A_FRAME = 45  # that a layer keeps for the backward pass, in units of the width


class PositionKeys:
    """Each layer's keys of the distances between frames, which no speaker changes."""

    def __init__(self) -> None:
        self._keys: dict[tuple[torch.device, torch.dtype], Tensor] = {}

    def __call__(self, encoder: Any, like: Tensor, frames: int) -> Tensor:
        """(layers, heads, 2 F - 1, size), from the distance F - 1 down, for an F >= `frames`."""
        keys = self._keys.get(kind := (like.device, like.dtype))
        if keys is None or keys.shape[2] < 2 * frames - 1:
            with torch.inference_mode(False), torch.no_grad():
                sines = encoder.encode_positions(like.new_empty(1, max(frames, _USUAL_FRAMES), 0))
                every = (layer.self_attn for layer in encoder.layers)
                by_layer = [_in_heads(x, x.relative_k_proj(sines)) for x in every]
                self._keys[kind] = keys = torch.cat(by_layer).to(like).contiguous()
        return keys


def encode(
    encoder: Any,
    features: Sequence[Tensor],
    position_keys: PositionKeys,
    *,
    recompute: bool = False,
) -> list[Tensor]:
    """The states (T / 8, width) of each window's `features` (bins, T).

    With `recompute`, the layers that would keep too much for the backward pass run again in it.
    """
    frames = [_subsampled(encoder.subsampling, window) for window in features]
    lengths, hidden = [x.shape[1] for x in frames], torch.cat(frames, dim=1) * encoder.input_scale
    distances = position_keys(encoder, hidden, max(lengths))
    one_layer = kept_bytes(encoder.config, sum(lengths), hidden.itemsize)
    runs = within_memory(_through_layer, len(encoder.layers), one_layer * recompute, hidden.device)
    for layer, keys, run in zip(encoder.layers, distances, runs, strict=True):
        hidden = run(layer, hidden, lengths, keys)
    return list(hidden[0].split(lengths))


def kept_bytes(config: Any, frames: int, itemsize: int) -> int:
    """What one layer keeps for the backward pass."""
    values = _VALUES_A_FRAME * config.hidden_size + 2 * config.num_attention_heads * frames
    return itemsize * frames * values


def _through_layer(layer: Any, hidden: Tensor, lengths: list[int], distances: Tensor) -> Tensor:
    hidden = hidden.add(layer.feed_forward1(layer.norm_feed_forward1(hidden)), alpha=0.5)
    hidden = hidden + _attended(layer.self_attn, layer.norm_self_att(hidden), lengths, distances)
    hidden = hidden + _convolved(layer.conv, layer.norm_conv(hidden), lengths)
    hidden = hidden.add(layer.feed_forward2(layer.norm_feed_forward2(hidden)), alpha=0.5)
    return layer.norm_out(hidden)


def _subsampled(subsampling: Any, features: Tensor) -> Tensor:
    """(1, T / 8, width). With the channels last, a CPU's convolutions need no copies."""
    hidden = features.T.to(subsampling.layers[0].weight)[None, None]
    for layer in subsampling.layers:
        if isinstance(layer, torch.nn.Conv2d):
            weight = layer.weight.clone(memory_format=torch.channels_last)
            hidden = conv2d(
                hidden, weight, layer.bias, layer.stride, layer.padding, 1, layer.groups
            )
        else:
            hidden = hidden.relu_() if isinstance(layer, torch.nn.ReLU) else layer(hidden)
    return subsampling.linear(hidden.transpose(1, 2).flatten(2))


def _attended(attention: Any, normed: Tensor, lengths: list[int], distances: Tensor) -> Tensor:
    """With relative positions (Dai et al., 2019, section 3.3)."""
    queries, keys, values = (
        _in_heads(attention, layer(normed))
        for layer in (attention.q_proj, attention.k_proj, attention.v_proj)
    )
    to_content, to_distance = (
        (queries + bias[:, None].to(queries)) * attention.scaling
        for bias in (attention.bias_u, attention.bias_v)
    )
    windows = (whole.split(lengths, dim=2) for whole in (to_distance, to_content, keys, values))
    middle, attended = distances.shape[1] // 2, []
    for of_distance, of_content, window_keys, window_values in zip(*windows, strict=True):
        frames = of_distance.shape[2]
        scores = of_distance @ distances[:, middle - frames + 1 : middle + frames].mT
        # Row i needs the columns from frames - 1 - i on, so each row starts one place earlier.
        shape, strides = scores.shape[:3], scores.stride()
        bias = scores.as_strided((*shape, frames), (*strides[:2], strides[2] - 1, 1), frames - 1)
        heads = attend(of_content, window_keys, window_values, bias)
        attended.append(heads.transpose(1, 2).flatten(2))
    return attention.o_proj(torch.cat(attended, dim=1))


def _convolved(block: Any, normed: Tensor, lengths: list[int]) -> Tensor:
    gated = glu(product(block.pointwise_conv1, normed))
    weight, bias = (part.to(gated) for part in depthwise_with_norm(block))
    windows = (window[:, None].permute(0, 3, 1, 2) for window in gated.split(lengths, dim=1))
    filtered = (conv2d(x, weight, bias, 1, (0, block.padding), 1, len(bias)) for x in windows)
    joined = torch.cat([window[:, :, 0].mT for window in filtered], dim=1)
    return product(block.pointwise_conv2, block.activation(joined))


def depthwise_with_norm(block: Any) -> tuple[Tensor, Tensor]:
    """The weights (channels, 1, 1, taps) and the bias of a convolution with its batch norm."""
    depthwise, norm = block.depthwise_conv, block.norm
    scale = norm.weight * (norm.running_var.float() + norm.eps).rsqrt()
    centre = norm.running_mean if depthwise.bias is None else norm.running_mean - depthwise.bias
    return (depthwise.weight * scale[:, None, None])[:, :, None], norm.bias - centre * scale


def _in_heads(attention: Any, states: Tensor) -> Tensor:
    return states.unflatten(2, (-1, attention.head_dim)).transpose(1, 2)
