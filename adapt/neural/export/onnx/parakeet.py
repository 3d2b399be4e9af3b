"""Parakeet's parts as ONNX operators, with the shapes of NeMo's own export.

`families/transducer` has the same steps in torch.
"""

from typing import Any

import torch
from torch import nn
from torch.nn.functional import pad

from adapt.neural.export.onnx.graph import FLOAT, INT64, Graph
from adapt.neural.families.transducer.conformer import depthwise_with_norm
from adapt.neural.families.transducer.features import LEAST_DEVIATION, LEAST_ENERGY, LogMel

_HIDDEN = -10000.0  # the attention's score of padding
_END = 1 << 62  # of any axis


def log_mel(graph: Graph, module: LogMel, samples: str, lengths: str) -> tuple[str, str]:
    """From `samples` (B, N) to features (B, bins, T), and how many frames each has."""
    points, margin = module.points, module.points - len(module.window)
    window = pad(module.window.cpu(), (margin // 2, margin - margin // 2))
    waves = (
        torch.view_as_real(torch.fft.rfft(window.diag())).permute(2, 1, 0).reshape(-1, 1, points)
    )
    emphasis, samples = torch.tensor([[[-module.preemphasis, 1]]]), graph("Unsqueeze", samples, [1])
    samples = _masked(graph, graph("Conv", samples, emphasis, pads=[1, 0]), lengths, 3)
    parts = graph("Conv", samples, waves, strides=[module.shift], pads=[points // 2] * 2)
    filters = module.filters.cpu().repeat(1, 2)  # for the real and the imaginary parts
    logs = graph(
        "Log", graph("Add", graph("MatMul", filters, graph("Mul", parts, parts)), LEAST_ENERGY)
    )
    frames = graph("Div", lengths, module.shift)
    count = graph("Unsqueeze", graph("Cast", frames, to=FLOAT), [1, 2])
    mean = graph("Div", graph("ReduceSum", _masked(graph, logs, frames, 3), [2]), count)
    centred = _masked(graph, graph("Sub", logs, mean), frames, 3)
    squares = graph("ReduceSum", graph("Mul", centred, centred), [2])
    deviation = graph("Sqrt", graph("Div", squares, graph("Sub", count, 1.0)))
    return graph("Div", centred, graph("Add", deviation, LEAST_DEVIATION)), frames


def encoder(graph: Graph, model: Any, features: str, lengths: str) -> tuple[str, str]:
    """From `features` (B, bins, T) to what the joint reads (B, H, T / 8), with its lengths."""
    hidden, lengths = _subsampled(graph, model.encoder.subsampling, features, lengths)
    hidden = graph("Mul", hidden, float(model.encoder.input_scale))
    frames = graph("Gather", graph("Shape", hidden), 1)
    distances = graph("Range", graph("Sub", frames, 1), graph("Neg", frames), -1)
    distances = graph("Unsqueeze", graph("Cast", distances, to=FLOAT), [0, 2, 3])
    angles = graph("Mul", distances, model.encoder.encode_positions.inv_freq[:, None])
    sines = graph("Concat", graph("Sin", angles), graph("Cos", angles), axis=3)
    sines, is_real = graph("Reshape", sines, [0, 0, -1]), _is_real(graph, frames, lengths)
    padding = graph("Unsqueeze", graph("Mul", graph("Sub", 1.0, is_real), _HIDDEN), [1, 2])
    for layer in model.encoder.layers:
        hidden = _fed_forward(graph, layer.feed_forward1, layer.norm_feed_forward1, hidden)
        normed = _normed(graph, layer.norm_self_att, hidden)
        hidden = graph("Add", hidden, _attended(graph, layer.self_attn, normed, sines, padding))
        normed = _normed(graph, layer.norm_conv, hidden)
        hidden = graph("Add", hidden, _convolved(graph, layer.conv, normed, is_real))
        hidden = _fed_forward(graph, layer.feed_forward2, layer.norm_feed_forward2, hidden)
        hidden = _normed(graph, layer.norm_out, hidden)
    return graph(
        "Transpose", graph.linear(hidden, model.encoder_projector), perm=[0, 2, 1]
    ), lengths


def prediction(graph: Graph, decoder: Any, tokens: str, *state: str) -> tuple[str, str, str]:
    """From `tokens` (B, U) to outputs (B, H, U). The LSTM's two states are (layers, B, H)."""
    lstm, later = decoder.lstm, []
    hidden = graph("Gather", decoder.embedding.weight, graph("Transpose", tokens))
    for layer in range(lstm.num_layers):
        names = (
            f"{kind}_{source}_l{layer}" for kind in ("weight", "bias") for source in ("ih", "hh")
        )
        # Torch's gates are input, forget, cell and output, and ONNX has the last one second.
        gates = (getattr(lstm, name).unflatten(0, (4, -1))[[0, 3, 1, 2]] for name in names)
        *weights, first_bias, second_bias = (x.flatten(0, 1)[None] for x in gates)
        earlier = (graph("Slice", part, [layer], [layer + 1]) for part in state)
        given = hidden, *weights, torch.cat([first_bias, second_bias], dim=1), "", *earlier
        output, *of_layer = graph.several(3, "LSTM", *given, hidden_size=lstm.hidden_size)
        hidden = graph("Squeeze", output, [1])
        later.append(of_layer)
    outputs = graph("Transpose", graph.linear(hidden, decoder.decoder_projector), perm=[1, 2, 0])
    last, cells = (graph("Concat", *parts, axis=0) for parts in zip(*later, strict=True))
    return outputs, last, cells


def joint(graph: Graph, module: Any, encoded: str, predicted: str) -> str:
    """From (B, H, T) and (B, H, U) to the scores (B, T, U, tokens and durations)."""
    sums = graph("Add", graph("Unsqueeze", encoded, [3]), graph("Unsqueeze", predicted, [2]))
    return graph.linear(graph("Relu", graph("Transpose", sums, perm=[0, 2, 3, 1])), module.head)


def _subsampled(graph: Graph, subsampling: Any, features: str, lengths: str) -> tuple[str, str]:
    features = _masked(graph, features, lengths, 3)
    hidden = graph("Unsqueeze", graph("Transpose", features, perm=[0, 2, 1]), [1])
    for layer in subsampling.layers:
        if not isinstance(layer, nn.Conv2d):
            hidden = _masked(graph, graph("Relu", hidden), lengths, 4)
            continue
        shape = {"strides": layer.stride, "pads": layer.padding * 2, "group": layer.groups}
        hidden = graph("Conv", hidden, *layer.parameters(), **shape)
        stride = layer.stride[0]
        lengths = graph("Div", graph("Add", lengths, stride - 1), stride)
    frames = graph("Reshape", graph("Transpose", hidden, perm=[0, 2, 1, 3]), [0, 0, -1])
    return graph.linear(frames, subsampling.linear), lengths


def _attended(graph: Graph, attention: Any, normed: str, sines: str, padding: str) -> str:
    def in_heads(value: str, layer: Any, *order: int) -> str:
        heads = graph("Reshape", graph.linear(value, layer), [0, 0, -1, attention.head_dim])
        return graph("Transpose", heads, perm=[0, 2, *order])

    queries = in_heads(normed, attention.q_proj, 1, 3)
    by_content, by_distance = (
        graph("MatMul", graph("Add", queries, bias[:, None]), in_heads(keys, layer, 3, 1))
        for bias, keys, layer in (
            (attention.bias_u, normed, attention.k_proj),
            (attention.bias_v, sines, attention.relative_k_proj),
        )
    )
    # With one more column, and read with the former width, each row moves one place further.
    frames = graph("Shape", normed, start=1, end=2)
    longer = graph("Reshape", graph("Pad", by_distance, [0, 0, 0, 1, 0, 0, 0, 0]), [0, 0, -1])
    shifted = graph(
        "Reshape", graph("Slice", longer, frames, [_END], [2]), graph("Shape", by_distance)
    )
    scores = graph("Add", by_content, graph("Slice", shifted, [0], frames, [3]))
    weights = graph("Softmax", graph("Add", graph("Mul", scores, attention.scaling), padding))
    heads = graph("MatMul", weights, in_heads(normed, attention.v_proj, 1, 3))
    joined = graph("Reshape", graph("Transpose", heads, perm=[0, 2, 1, 3]), [0, 0, -1])
    return graph.linear(joined, attention.o_proj)


def _convolved(graph: Graph, block: Any, normed: str, is_real: str) -> str:
    values, gates = graph.several(2, "Split", graph.linear(normed, block.pointwise_conv1), axis=2)
    gated = graph(
        "Mul", graph("Mul", values, graph("Sigmoid", gates)), graph("Unsqueeze", is_real, [2])
    )
    (weight, bias), channels = depthwise_with_norm(block), graph("Transpose", gated, perm=[0, 2, 1])
    # In two dimensions, the runtime has a quick form for one channel at a time.
    shape = {"pads": [0, block.padding] * 2, "group": len(bias)}
    filtered = graph("Conv", graph("Unsqueeze", channels, [2]), weight, bias, **shape)
    filtered = graph("Transpose", graph("Squeeze", filtered, [2]), perm=[0, 2, 1])
    return graph.linear(_swish(graph, filtered), block.pointwise_conv2)


def _fed_forward(graph: Graph, block: Any, norm: Any, hidden: str) -> str:
    wide = _swish(graph, graph.linear(_normed(graph, norm, hidden), block.linear1))
    return graph("Add", hidden, graph("Mul", graph.linear(wide, block.linear2), 0.5))


def _normed(graph: Graph, norm: Any, hidden: str) -> str:
    return graph("LayerNormalization", hidden, norm.weight, norm.bias, epsilon=norm.eps)


def _swish(graph: Graph, value: str) -> str:
    return graph("Mul", value, graph("Sigmoid", value))


def _is_real(graph: Graph, frames: str, lengths: str) -> str:
    """(B, frames): 1, or 0 in the padding."""
    limits = graph("Unsqueeze", graph("Cast", lengths, to=INT64), [1])
    return graph("Cast", graph("Less", graph("Range", 0, frames, 1), limits), to=FLOAT)


def _masked(graph: Graph, value: str, lengths: str, axes: int) -> str:
    """With zeros in the padding. Time is the third of its three or four `axes`."""
    is_real = _is_real(graph, graph("Gather", graph("Shape", value), 2), lengths)
    return graph("Mul", value, graph("Unsqueeze", is_real, [1, 3][: axes - 2]))
