"""A frontend before a network, which takes the noise out of what it hears."""

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.features.whisper import WhisperFbank
from adapt.frontend import Frontend
from adapt.neural.decoding.windows import Reader


def require_fit_for(frontend: Frontend, rate: int) -> None:
    if not isinstance(frontend.fbank, WhisperFbank):
        raise AdaptError("a network needs a frontend that was made with kind=whisper")
    if rate != frontend.sample_rate:
        raise AdaptError(f"a frontend cannot serve a network that takes audio at {rate} Hz")


@torch.no_grad()
def cleaned(samples: Tensor, frontend: Frontend) -> Tensor:
    """(samples,), as `samples` are."""
    return frontend.resynthesise(samples[None])[0]


def cleaned_reader(read: Reader, frontend: Frontend, device: torch.device) -> Reader:
    return lambda start, end: torch.stack(
        [cleaned(own, frontend) for own in read(start, end).to(device)]
    )
