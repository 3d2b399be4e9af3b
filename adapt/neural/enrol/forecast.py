"""How much time and memory an enrolment will take, before it starts."""

import time
from random import Random

import torch

from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.memory import SLACK_BYTES
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.methods.interface import NetworkAdapter

# The time that a second of audio takes, relative to learning from it once.
CHECKING, STYLING, LISTENING = 0.7, 0.6, 1.3
_PROBE_SECONDS = 6


def learning_time(network: Network) -> float:
    """The seconds that it takes to learn from one second of audio once, here and now."""
    view, generator = network.view(language="en").for_tuning(), torch.Generator().manual_seed(0)
    samples = torch.randn(_PROBE_SECONDS * view.rate, generator=generator).to(view.device) / 50
    clip, times = Clip(samples, "a b c d e"), list[float]()
    changes = Changes.starting_low_rank(view.linear_layers(), 8, 0).map(torch.Tensor.requires_grad_)
    with torch.enable_grad():
        # The first call is slowed by setting things up, and in 8 bits it is mostly that.
        while len(times) < 2 and (sum(times) < 2 or view.has_eight_bits):
            started = time.monotonic()
            (loss := view.costs([[clip]], UNCHANGED, Random(0), Speaker(changes)).mean()).backward()
            loss.item()
            times.append(time.monotonic() - started)
    return min(times) / _PROBE_SECONDS


def size_of(network: Network) -> int:
    """The count of the weights that its time goes with."""
    return sum(weight.numel() for weight in network.tunable().values())


def enrolment_bytes(network: Network, method: NetworkAdapter, seconds: float) -> int:
    """What it needs on the network's device, beside the loaded weights."""
    dtype, count = method.dtype_for(network), sum(x.numel() for x in network.parameters())
    is_copied = dtype != network.weight_dtype or dtype == torch.int8  # the latter, transposed
    copies = count * (dtype.itemsize * is_copied + 4 * max(0, method.copies - 1))
    for name in network.needs_float_gradients if dtype == torch.int8 else ():
        weights = network.model.get_submodule(name).parameters()
        copies += (
            sum(x.numel() for x in weights if x.dtype != network.dtype) * network.dtype.itemsize
        )
    working = network.working_bytes((network.dtype if dtype == torch.int8 else dtype).itemsize)
    return round(copies + working + 4 * seconds * network.rate) + SLACK_BYTES
