"""A transducer's prediction network, which reads the tokens that have been written."""

from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import linear


def predict(decoder: Any, tokens: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """The outputs (N, U, H) after each of the `tokens` (N, U), and the state (N, layers, 2, H).

    Torch's own LSTM lays its weights out anew in each call, which costs more than a step.
    """
    lstm, inputs, states = decoder.lstm, decoder.embedding(tokens), list[Tensor]()
    if state is None:
        state = inputs.new_zeros(len(tokens), lstm.num_layers, 2, lstm.hidden_size)
    for layer in range(lstm.num_layers):
        of_input, of_hidden = (
            [getattr(lstm, f"{kind}_{source}_l{layer}") for kind in ("weight", "bias")]
            for source in ("ih", "hh")
        )
        (hidden, cell), outputs = state[:, layer].unbind(1), []
        for given in linear(inputs, *of_input).unbind(1):
            gates = given + linear(hidden, *of_hidden)
            entering, kept, _, shown = gates.sigmoid().chunk(4, dim=1)
            cell = (kept * cell).addcmul(entering, gates.chunk(4, dim=1)[2].tanh())
            outputs.append(hidden := shown * cell.tanh())
        inputs = torch.stack(outputs, dim=1)
        states += hidden, cell
    return decoder.decoder_projector(inputs), torch.stack(states, dim=1).view_as(state)
