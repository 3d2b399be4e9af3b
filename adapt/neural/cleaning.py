"""A frontend before a network, which takes the noise out of what it hears."""

from pathlib import Path
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.neural.core.network import Network
from adapt.neural.stream import Reader

if TYPE_CHECKING:  # Few users have one, and it brings the classical methods with it.
    from adapt.frontend import Frontend


def require_fit_for(frontend: "Frontend", rate: int) -> None:
    from adapt.features.whisper import WhisperFbank

    if not isinstance(frontend.fbank, WhisperFbank):
        raise AdaptError("a network needs a frontend that was made with kind=whisper")
    if rate != frontend.sample_rate:
        raise AdaptError(f"a frontend cannot serve a network that takes audio at {rate} Hz")


def frontend_for(network: Network, folder: Path) -> "Frontend":
    from adapt.frontend import Frontend

    require_fit_for(frontend := Frontend.load(folder), network.rate)
    return frontend.to(network.device)


@torch.no_grad()
def cleaned(samples: Tensor, frontend: "Frontend") -> Tensor:
    """(samples,), as `samples` are."""
    return frontend.resynthesise(samples[None])[0]


def cleaned_reader(read: Reader, frontend: "Frontend", device: torch.device) -> Reader:
    return lambda start, end: torch.stack(
        [cleaned(channel, frontend) for channel in read(start, end).to(device)]
    )
