"""The files that onnx-asr and sherpa-onnx look for, side by side in one folder."""

import json
import shutil
from pathlib import Path
from typing import Any

import torch

from adapt.errors import AdaptError
from adapt.neural.core.speaker import bound
from adapt.neural.export.onnx import parakeet
from adapt.neural.export.onnx.graph import FLOAT, INT32, INT64, Graph
from adapt.neural.export.transformers_folder import Adapted


@torch.no_grad()
def write_layouts(folder: Path, adapted: Adapted) -> None:
    # A layer's change is added only as it is written, which spares a copy of the weights.
    model = bound(adapted.source.model(torch.float32), adapted.changes)
    eight_bits = adapted.quantize != "float32"
    _check_shape(model.config)
    suffix = ".int8.onnx" if eight_bits else ".onnx"
    encoder = folder / f"encoder-model{suffix}"
    _encoder(model, eight_bits).save(encoder, _notes_for_sherpa(model.config))
    shutil.copyfile(encoder, folder / f"encoder{suffix}")
    for name, parts in {
        "decoder_joint-model": {"predicts": True, "joins": True},
        "decoder": {"predicts": True, "joins": False},
        "joiner": {"predicts": False, "joins": True},
    }.items():
        _decoder(model, eight_bits, **parts).save(folder / f"{name}{suffix}")
    _features(adapted.network).save(folder / f"nemo{adapted.network.mel_bins}.onnx")
    names = adapted.network.tokenizer.convert_ids_to_tokens(range(model.config.blank_token_id))
    lines = "".join(f"{name} {number}\n" for number, name in enumerate([*names, "<blk>"]))
    for name in ("vocab.txt", "tokens.txt"):
        (folder / name).write_bytes(lines.encode())
    (folder / "config.json").write_text(json.dumps(_config_for_onnx_asr(model.config), indent=2))
    for path in folder.glob("*.data"):
        shutil.copymode(encoder, path)  # The library lets only the owner read.


def _check_shape(config: Any) -> None:
    """The files have no place for these, and the runtimes or our graphs assume them."""
    durations, sizes = list(getattr(config, "durations", ())), config.encoder_config
    first = getattr(sizes, "subsampler_hidden_act", "relu")
    is_usual = (first, sizes.hidden_act, config.hidden_act) == ("relu", "silu", "relu")
    is_last = config.blank_token_id == config.vocab_size - 1
    if not (is_usual and is_last and durations == list(range(len(durations)))):
        raise AdaptError("this model's layers differ from NVIDIA's, which the ONNX runtimes need")


def _encoder(model: Any, eight_bits: bool) -> Graph:
    graph, config = Graph(eight_bits=eight_bits), model.config
    features = graph.input(
        "audio_signal", FLOAT, ["batch", config.encoder_config.num_mel_bins, "time"]
    )
    states, lengths = parakeet.encoder(
        graph, model, features, graph.input("length", INT64, ["batch"])
    )
    graph.output(states, "outputs", FLOAT, ["batch", config.decoder_hidden_size, "frames"])
    graph.output(lengths, "encoded_lengths", INT64, ["batch"])
    return graph


def _decoder(model: Any, eight_bits: bool, *, predicts: bool, joins: bool) -> Graph:
    """The prediction network, the joint or both. sherpa-onnx goes by the order of the names."""
    graph, config = Graph(eight_bits=eight_bits), model.config
    width, state_shape = config.decoder_hidden_size, [config.num_decoder_layers, "batch"]
    shape = ["batch", width, "tokens"]
    encoded = joins and graph.input("encoder_outputs", FLOAT, ["batch", width, "frames"])
    if predicts:
        tokens = graph.input("targets", INT32, ["batch", "tokens"])
        lengths = graph.input("target_length", INT32, ["batch"])
        earlier = (graph.input(f"input_states_{n}", FLOAT, [*state_shape, width]) for n in (1, 2))
        outputs, *state = parakeet.prediction(graph, model.decoder, tokens, *earlier)
    else:
        outputs = graph.input("decoder_outputs", FLOAT, shape)
    if encoded:
        outputs = parakeet.joint(graph, model.joint, encoded, outputs)
        shape = ["batch", "frames", "tokens", model.joint.head.out_features]
    graph.output(outputs, "outputs", FLOAT, shape)
    if predicts:
        graph.output(lengths, "prednet_lengths", INT32, ["batch"])
        for number, part in enumerate(state, 1):
            graph.output(part, f"output_states_{number}", FLOAT, [*state_shape, width])
    return graph


def _features(network: Any) -> Graph:
    """The runtimes have their own, but Handy looks for this one."""
    graph = Graph(eight_bits=False)
    samples = graph.input("waveforms", FLOAT, ["batch", "samples"])
    lengths = graph.input("waveforms_lens", INT64, ["batch"])
    features, frames = parakeet.log_mel(graph, network.log_mel, samples, lengths)
    graph.output(features, "features", FLOAT, ["batch", network.mel_bins, "time"])
    graph.output(frames, "features_lens", INT64, ["batch"])
    return graph


def _config_for_onnx_asr(config: Any) -> dict[str, Any]:
    return {
        "model_type": config.model_type.replace("parakeet_", "nemo-conformer-"),
        "features_size": config.encoder_config.num_mel_bins,
        "subsampling_factor": config.encoder_config.subsampling_factor,
        "max_tokens_per_step": config.max_symbols_per_step,
    }


def _notes_for_sherpa(config: Any) -> dict[str, object]:
    return {
        "model_type": "EncDecRNNTBPEModel",
        "url": config.model_type,  # It takes a model to have durations if "tdt" stands here.
        "vocab_size": config.vocab_size - 1,
        "normalize_type": "per_feature",
        "feat_dim": config.encoder_config.num_mel_bins,
        "subsampling_factor": config.encoder_config.subsampling_factor,
        "pred_rnn_layers": config.num_decoder_layers,
        "pred_hidden": config.decoder_hidden_size,
    }
