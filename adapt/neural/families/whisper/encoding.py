"""Whisper's encoder on short audio, without computing most of the padding.

Whisper takes 30 s, and loops if it is given less. But all of the padding is one frame, which only
the position embedding tells apart. So each block of n positions is replaced by their mean, and
attention to it gets log n added to its score. Were the block's states equal, that would be exact.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

from adapt.neural.core.memory import most_kept_bytes, within_memory
from adapt.neural.families.whisper.layers import encoder_layer

FRAMES_A_POSITION = 2
_MARGIN = 25  # positions after the speech that stay as they are
_TAIL = 8  # likewise at the end of the window, which attention singles out
GRID = 32  # The states are a multiple of this, so that few shapes occur and windows share a batch.
_DYNAMIC_RANGE = 8.0  # powers of ten under the loudest bin
_VALUES_A_STATE = 20  # that a layer keeps for the backward pass, in units of the width


class Encoded(NamedTuple):
    states: Tensor  # (B, K, width)
    bias: Tensor | None  # (1, 1, 1, K): the log of how many positions each state stands for


class LogMel(nn.Module):
    """Whisper's features, on the device and for only as many frames as will be encoded."""

    filters: Tensor
    window: Tensor

    def __init__(self, extractor: Any) -> None:
        super().__init__()
        self.shift = extractor.hop_length
        self.positions = extractor.nb_max_frames // FRAMES_A_POSITION
        self.register_buffer("filters", torch.tensor(extractor.mel_filters.T).float(), False)
        self.register_buffer("window", torch.hann_window(extractor.n_fft).float(), False)

    def positions_for(self, samples: int, blocks: int | None) -> int:
        """Those that the convolutions must give. They are all, unless `blocks` stand for some."""
        if blocks is None:
            return self.positions
        needed = -(-samples // (FRAMES_A_POSITION * self.shift)) + _MARGIN + _TAIL
        states = -(-(needed + blocks) // GRID) * GRID if blocks else needed
        return self.positions if states >= self.positions else states - blocks

    def forward(self, waveforms: Sequence[Tensor], blocks: int | None) -> Tensor:
        """(B, bins, T). T is the whole window, unless `blocks` will stand for the padding."""
        positions = self.positions_for(max(map(len, waveforms)), blocks)
        length = positions * FRAMES_A_POSITION * self.shift
        audio = torch.stack([pad(waveform, (0, length - len(waveform))) for waveform in waveforms])
        audio = audio.to(self.window.device)
        with torch.autocast(audio.device.type, enabled=False):
            spectra = torch.stft(
                audio, len(self.window), self.shift, window=self.window, return_complex=True
            )[..., :-1]
            powers = (spectra.real.square() + spectra.imag.square()).contiguous()
            logs = (self.filters @ powers).clamp(min=1e-10).log10()
        return (logs.maximum(logs.amax((1, 2), True) - _DYNAMIC_RANGE) + 4) / 4


def encode(encoder: Any, features: Tensor, blocks: int | None, *, sharing: int = 0) -> Encoded:
    """`features` (B, bins, T) are what `LogMel` gives for these `blocks`.

    If it is one of so many calls `sharing` the memory of a backward pass, the layers that would
    keep too much run again in that pass.
    """
    table = encoder.embed_positions.weight
    frames = gelu(encoder.conv2(gelu(encoder.conv1(features.to(table.dtype))))).mT
    if blocks is None or frames.shape[1] == len(table):
        hidden, bias = frames + table, None
    else:
        hidden, bias = _with_pooled_padding(frames, table, blocks)
    hidden, layers = hidden.contiguous(), encoder.layers
    one_layer = kept_bytes(hidden.shape, layers[0].self_attn.num_heads, hidden.itemsize)
    runs = within_memory(encoder_layer, len(layers), one_layer * sharing, hidden.device)
    for layer, run in zip(layers, runs, strict=True):
        hidden = run(layer, hidden, bias)
    return Encoded(encoder.layer_norm(hidden), bias)


def kept_bytes(shape: Sequence[int], heads: int, itemsize: int) -> int:
    """What one layer keeps for the backward pass, for states of this `shape` (B, K, width)."""
    count, states, width = shape
    scores = heads * states if itemsize < 4 else 0  # The fused attention keeps none.
    return count * states * (_VALUES_A_STATE * width + scores) * itemsize


def training_bytes(config: Any, itemsize: int) -> int:
    """The most that a step keeps, if its calls of `encode` are `sharing`."""
    shape, heads = (1, config.max_source_positions, config.d_model), config.encoder_attention_heads
    layers = config.encoder_layers
    boundaries = (layers + 2 * config.decoder_layers) * shape[1] * shape[2] * itemsize
    return most_kept_bytes(layers, kept_bytes(shape, heads, itemsize)) + boundaries


def _with_pooled_padding(frames: Tensor, table: Tensor, blocks: int) -> tuple[Tensor, Tensor]:
    """The first layer's input (B, K, width), and the bias."""
    kept, tail_start = frames.shape[1] - _TAIL, len(table) - _TAIL
    sizes = torch.linspace(kept, tail_start, blocks + 1).round().long().diff()
    members = torch.repeat_interleave(sizes).to(table.device)
    exact = table[kept:tail_start].to(torch.promote_types(table.dtype, torch.float32))
    sizes = sizes.to(exact)
    means = exact.new_zeros(blocks, exact.shape[1]).index_add_(0, members, exact) / sizes[:, None]
    parts = (
        frames[:, :kept] + table[:kept],
        frames[:, kept : kept + 1] + means.to(table),
        frames[:, kept:] + table[tail_start:],
    )
    return torch.cat(parts, dim=1), pad(sizes.log(), (kept, _TAIL))[None, None, None].to(table)
