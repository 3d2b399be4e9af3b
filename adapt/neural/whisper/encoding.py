"""Whisper's encoder on short audio, without computing most of the padding.

Whisper takes 30 s, and loops if it is given less. But all of the padding is one frame, which only
the position embedding tells apart. So each block of n positions is replaced by their mean, and
attention to it gets log n added to its score. Were the block's states equal, that would be exact.
"""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import gelu, pad

FRAMES_A_POSITION = 2
_MARGIN = 25  # positions after the speech that stay as they are
_TAIL = 8  # likewise at the end of the window, which attention singles out
_DYNAMIC_RANGE = 8.0  # powers of ten under the loudest bin


class Encoded(NamedTuple):
    states: Tensor  # (B, K, width)
    bias: Tensor | None  # (1, 1, 1, K): the log of how many positions each state stands for

    @contextmanager
    def attended_by(self, decoder: Any) -> Iterator[None]:
        """Inside, the decoder's attention to the states gets the bias."""

        def add_bias(_: nn.Module, arguments: Any, named: dict[str, Any]) -> Any:
            return arguments, named | {"encoder_attention_mask": self.bias}

        with ExitStack() as hooks:
            for layer in decoder.layers if self.bias is not None else ():
                hooks.enter_context(layer.register_forward_pre_hook(add_bias, with_kwargs=True))
            yield


class LogMel(nn.Module):
    """Whisper's features, on the device and for only as many frames as will be encoded."""

    filters: Tensor
    window: Tensor

    def __init__(self, extractor: Any) -> None:
        super().__init__()
        self.shift = extractor.hop_length
        self.positions = extractor.nb_max_frames // FRAMES_A_POSITION
        self.register_buffer("filters", torch.tensor(extractor.mel_filters.T).float(), False)
        self.register_buffer("window", torch.hann_window(extractor.n_fft), False)

    def forward(self, waveforms: Sequence[Tensor], blocks: int | None) -> Tensor:
        """(B, bins, T). T is the whole window, unless `blocks` will stand for the padding."""
        samples_a_position = FRAMES_A_POSITION * self.shift
        positions = -(-max(map(len, waveforms)) // samples_a_position) + _MARGIN + _TAIL
        if blocks is None or positions + blocks >= self.positions:
            positions = self.positions
        length = positions * samples_a_position
        audio = torch.stack([pad(own, (0, length - len(own))) for own in waveforms])
        with torch.autocast(audio.device.type, enabled=False):
            spectra = torch.stft(
                audio, len(self.window), self.shift, window=self.window, return_complex=True
            )[..., :-1]
            powers = (spectra.real.square() + spectra.imag.square()).contiguous()
            logs = (self.filters @ powers).clamp(min=1e-10).log10()
        return (logs.maximum(logs.amax((1, 2), True) - _DYNAMIC_RANGE) + 4) / 4


def encode(encoder: Any, features: Tensor, blocks: int | None) -> Encoded:
    """`features` (B, bins, T) are what `LogMel` gives for these `blocks`."""
    table = encoder.embed_positions.weight
    if blocks is None or features.shape[2] == FRAMES_A_POSITION * len(table):
        return Encoded(encoder(features).last_hidden_state, None)
    frames = gelu(encoder.conv2(gelu(encoder.conv1(features)))).mT
    kept, tail_start = frames.shape[1] - _TAIL, len(table) - _TAIL
    edges = torch.linspace(kept, tail_start, blocks + 1).round().long()
    sizes, sums = edges.diff().to(table), pad(table.cumsum(0), (0, 0, 1, 0))
    means = sums[edges.to(table.device)].diff(dim=0) / sizes[:, None]
    hidden = torch.cat(
        [
            frames[:, :kept] + table[:kept],
            frames[:, kept : kept + 1] + means,
            frames[:, kept:] + table[tail_start:],
        ],
        dim=1,
    )
    bias = pad(sizes.log(), (kept, _TAIL))[None, None, None]
    for layer in encoder.layers:
        hidden = layer(hidden, bias)
    return Encoded(encoder.layer_norm(hidden), bias)
