"""An utterance's audio as any recogniser gets it: at its sample rate, and with the noise."""

from typing import NamedTuple

import torch
from torch import Tensor

from adapt.data.noise import Noise
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError
from adapt.formats.audio import resample


class Heard(NamedTuple):
    speech: Tensor  # (samples,), after the channel; empty after a failure
    noise: Tensor  # (samples,), to be added
    recorded_rate: int
    failure: str | None  # why the audio could not be read

    @property
    def samples(self) -> Tensor:
        return self.speech + self.noise


def hear(utterance: Utterance, rate: int, noise: Noise, like: Tensor | None = None) -> Heard:
    """At `rate` Hz, on the device and in the precision of `like`."""
    samples, recorded_rate, failure = torch.empty(0), rate, None
    try:
        samples, recorded_rate = utterance.load()
    except AdaptError as error:
        failure = str(error)
    samples = resample(samples if like is None else samples.to(like), recorded_rate, rate)
    return Heard(*noise.parts(utterance, samples, rate), recorded_rate, failure)
