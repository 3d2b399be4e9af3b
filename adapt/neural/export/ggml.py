"""An adapted Whisper as the one file that whisper.cpp loads.

It holds a header, the mel filters, the bytes of each text token, and then every tensor under its
name in OpenAI's code. All numbers are little-endian, and a shape lists its last axis first.
"""

import re
import struct
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.neural.export.transformers_folder import Adapted

FILE = "ggml-model.bin"
_MAGIC, _BLOCK = 0x67676D6C, 32
# The code of the whole file, whose thousands are the version of the quantisation, and of a tensor.
_TYPES = {"float32": (0, 0), "float16": (1, 1), "int8": (2007, 8)}
_NAMES = {  # From those of transformers, in this order.
    r"^model\.": "",
    r"\.layers\.": ".blocks.",
    r"encoder\.layer_norm": "encoder.ln_post",
    r"decoder\.layer_norm": "decoder.ln",
    r"embed_positions\.weight": "positional_embedding",
    "embed_tokens": "token_embedding",
    "self_attn": "attn",
    "encoder_attn": "cross_attn",
    "final_layer_norm": "mlp_ln",
    "_layer_norm": "_ln",
    "fc1": "mlp.0",
    "fc2": "mlp.2",
    "q_proj": "query",
    "k_proj": "key",
    "v_proj": "value",
    "out_proj": "out",
}


def write_ggml(folder: Path, adapted: Adapted) -> None:
    model, network, kind = adapted.merged_model(), adapted.network, adapted.quantize or "float16"
    config, filters = model.config, np.asarray(network.extractor.mel_filters.T, "<f4")
    _check_shape(model, kind)
    with (folder / FILE).open("wb") as file:
        audio = config.max_source_positions, config.d_model, config.encoder_attention_heads
        text = config.max_target_positions, config.d_model, config.decoder_attention_heads
        _write_integers(file, _MAGIC, config.vocab_size, *audio, config.encoder_layers)
        _write_integers(file, *text, config.decoder_layers, config.num_mel_bins, _TYPES[kind][0])
        _write_integers(file, *filters.shape)
        file.write(filters.tobytes())
        _write_integers(file, len(network.vocabulary.pieces))
        for piece in network.vocabulary.pieces:
            _write_integers(file, len(piece))
            file.write(piece)
        for name, values in model.state_dict().items():
            if name != "proj_out.weight":
                _write_tensor(file, _renamed(name), values.float(), kind)


def _check_shape(model: Any, kind: str) -> None:
    """The file has no place for these, and whisper.cpp assumes them."""
    config = model.config
    is_usual = config.encoder_ffn_dim == config.decoder_ffn_dim == 4 * config.d_model
    is_tied = model.proj_out.weight.equal(model.get_decoder().embed_tokens.weight)
    if not (is_usual and is_tied and config.activation_function == "gelu"):
        raise AdaptError("this Whisper's layers differ from OpenAI's, which whisper.cpp cannot run")
    if kind == "int8" and config.d_model % _BLOCK:
        raise AdaptError(f"ggml has 8 bits only for a width that is a multiple of {_BLOCK}")


def _renamed(name: str) -> str:
    for pattern, replacement in _NAMES.items():
        name = re.sub(pattern, replacement, name)
    return name


def _write_tensor(file: BinaryIO, name: str, values: Tensor, kind: str) -> None:
    """Only the matrices take the chosen type. The convolutions are never quantised."""
    if values.ndim == 1 or "positional" in name:
        kind, values = "float32", values[:, None] if ".conv" in name else values
    elif values.ndim == 3 and kind == "int8":
        kind = "float16"
    _write_integers(file, values.ndim, len(name), _TYPES[kind][1], *reversed(values.shape))
    file.write(name.encode())
    if kind == "int8":
        file.write(quantised(values))
    else:
        file.write(values.numpy().astype("<f2" if kind == "float16" else "<f4").tobytes())


def quantised(values: Tensor) -> bytes:
    """ggml's Q8_0: each 32 values become a scale in float16, and 32 signed bytes that it scales."""
    blocks = values.reshape(-1, _BLOCK)
    scales = blocks.abs().amax(1, keepdim=True) / 127
    packed = np.empty(len(blocks), [("scale", "<f2"), ("steps", "i1", _BLOCK)])
    packed["scale"] = scales[:, 0].numpy()
    packed["steps"] = (blocks / scales.clamp(min=1e-30)).round().to(torch.int8).numpy()
    return packed.tobytes()


def _write_integers(file: BinaryIO, *values: int) -> None:
    file.write(struct.pack(f"<{len(values)}i", *values))
