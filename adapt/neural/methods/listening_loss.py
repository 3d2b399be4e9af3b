"""How much worse a frozen network hears a waveform than the clean speech in it."""

import torch
from torch import Tensor

from adapt.neural.core.network import Network

_STATE_WEIGHT, _TEXT_WEIGHT = 12.0, 0.15


def listening_loss(network: Network, samples: Tensor, clean: Tensor, text: str) -> Tensor:
    """The cost of the `text` a second, and how far the encoder's states are from the clean ones.

    Both waveforms are (samples,). A few words give a very noisy gradient, which the states steady.
    """
    states: list[Tensor] = []
    with network.last_layer.register_forward_hook(lambda _, __, output: states.append(output)):
        nats = network.text_costs(samples, [text])[0]
        with torch.no_grad():
            network.text_costs(clean, [text])
    found, wanted = (state.float() for state in states)
    distance = (found - wanted).square().mean() / wanted.var(1).mean()
    return _TEXT_WEIGHT * nats * network.rate / len(samples) + _STATE_WEIGHT * distance
