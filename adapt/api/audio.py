"""The forms in which a caller may hold a recording."""

import logging
import os
from abc import ABC, abstractmethod
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

import numpy as np
import torch
from torch import Tensor

from adapt.data.utterance import Recording, Utterance
from adapt.errors import AdaptError
from adapt.features.activity import speech_seconds
from adapt.features.spectral import MAX_RATE, MIN_RATE
from adapt.features.waveform_checks import LOUDEST_FLOAT
from adapt.formats.audio import audio_shape, channels_to_hear, read_at_rate, resample
from adapt.formats.audio.sound import NamedBytes

log = logging.getLogger(__name__)
Audio: TypeAlias = str | os.PathLike[str] | bytes | BinaryIO | tuple[np.ndarray | Tensor, int]
_MOST_CHANNELS = 16


class Sound(ABC):
    """A recording that is read when, and as far as, it is needed."""

    name: str
    language: str | None = None  # It chooses among a film's tracks.

    @abstractmethod
    def seconds(self) -> float: ...

    @abstractmethod
    def read(self, rate: int, start: float, end: float) -> Tensor:
        """All channels, as (channels, samples) at `rate`. There are fewer samples at the end."""

    @abstractmethod
    def speech(self, rate: int) -> Tensor:
        """(samples,): all of the first channel that holds speech."""


def is_one_recording(audio: object) -> bool:
    """Rather than several. A pair is one if its second part is a sample rate."""
    if isinstance(audio, tuple) and len(audio) == 2 and isinstance(audio[1], Real):
        return True
    kinds = str, os.PathLike, bytes, bytearray, memoryview, np.ndarray, Tensor, Utterance, Sound
    return isinstance(audio, kinds) or hasattr(audio, "read") or not hasattr(audio, "__iter__")


def sound_of(audio: Any, name: str) -> Sound:
    """`name` is for messages, if the audio has none of its own."""
    if isinstance(audio, Sound):
        return audio
    if isinstance(audio, Utterance):
        return _FileSound(audio.id, audio)
    if isinstance(audio, str | os.PathLike):
        path = Path(audio).expanduser()
        return _FileSound(path.name, Utterance(path.name, "", None, Recording(path)))
    if hasattr(audio, "read"):
        file_name = getattr(audio, "name", None)
        name, audio = Path(file_name).name if isinstance(file_name, str) else name, audio.read()
        if not isinstance(audio, bytes):
            raise AdaptError(f"{name} must be opened in binary mode, as by open(path, 'rb')")
    if isinstance(audio, bytes | bytearray | memoryview):
        return _FileSound(name, Utterance(name, "", None, None), NamedBytes.of(audio, name))
    if isinstance(audio, tuple | list) and len(audio) == 2 and isinstance(audio[1], Real):
        return _ArraySound(name, *audio)
    raise AdaptError(
        f"{name} is a {type(audio).__name__}, and audio must be a path, a file's bytes, a file "
        "object, or a pair (samples, sample rate)"
    )


class _FileSound(Sound):
    def __init__(self, name: str, utterance: Utterance, content: bytes | None = None) -> None:
        self.name, self._utterance, self._content = name, utterance, content

    @cached_property
    def _source(self) -> Path | bytes:
        return self._utterance.source() if self._content is None else self._content

    def seconds(self) -> float:
        utterance, whole = self._utterance, audio_shape(self._source).seconds
        return max(
            0.0, min(whole, whole if utterance.end is None else utterance.end) - utterance.start
        )

    def read(self, rate: int, start: float, end: float) -> Tensor:
        utterance = self._utterance
        span = (
            utterance.start + start,
            utterance.start + end if end < self.seconds() else utterance.end,
        )
        parts = [read_at_rate(self._source, rate, *span, channel) for channel in self._channels()]
        return torch.nn.utils.rnn.pad_sequence(parts, batch_first=True)

    def speech(self, rate: int) -> Tensor:
        utterance, channels = self._utterance, self._channels()
        is_free = utterance.channel is None and len(channels) == audio_shape(self._source).channels
        return read_at_rate(
            self._source, rate, utterance.start, utterance.end, None if is_free else channels[0]
        )

    def _channels(self) -> list[int]:
        if (channel := self._utterance.channel) is not None:
            return [channel]
        return channels_to_hear(self._source, self.language)[:_MOST_CHANNELS]


class _ArraySound(Sound):
    """Whole numbers are scaled by the range of their type. The shorter axis is the channels'."""

    def __init__(self, name: str, samples: Any, rate: Any) -> None:
        if rate % 1 or not MIN_RATE <= rate <= MAX_RATE:
            raise AdaptError(f"{name}: a sample rate is from {MIN_RATE} to {MAX_RATE}, not {rate}")
        if isinstance(samples, Tensor):
            samples = samples.detach().cpu()
            samples = (samples.float() if samples.is_floating_point() else samples).numpy()
        values = np.asarray(samples)
        if values.dtype not in (np.int16, np.int32, np.uint8) and values.dtype.kind != "f":
            raise AdaptError(f"{name}: samples must be floats, int16 or int32, not {values.dtype}")
        if values.ndim not in (1, 2) or min(np.atleast_2d(values).shape) > _MOST_CHANNELS:
            raise AdaptError(f"{name}: {values.shape} is not the shape of samples and channels")
        limits = np.iinfo(np.int16)
        fits_16_bits = values.any() and limits.min <= values.min() <= values.max() <= limits.max
        self._is_widened = values.dtype == np.int32 and bool(fits_16_bits)
        if values.dtype.kind != "f":
            limits = limits if self._is_widened else np.iinfo(values.dtype)
            values = (values.astype(np.float32) - limits.min) * (2 / 2**limits.bits) - 1
        if values.size and not np.abs(values).max() <= LOUDEST_FLOAT:
            raise AdaptError(f"{name}: samples that are floats must be finite, from -1 to 1")
        channels = torch.from_numpy(np.atleast_2d(values).astype(np.float32))
        self.name, self._rate = name, int(rate)
        self._channels = channels.T if 0 < channels.shape[1] < len(channels) else channels
        if not self._channels.numel():
            self._channels = torch.empty(1, 0)

    def seconds(self) -> float:
        return self._channels.shape[1] / self._rate

    def read(self, rate: int, start: float, end: float) -> Tensor:
        self._note_scale()
        part = self._channels[:, round(start * self._rate) : round(end * self._rate)]
        return resample(part.contiguous(), self._rate, rate)

    def speech(self, rate: int) -> Tensor:
        self._note_scale()
        spoken = (
            channel
            for channel in self._channels
            if speech_seconds(channel.contiguous(), self._rate)
        )
        first = next(spoken, self._channels[0]) if len(self._channels) > 1 else self._channels[0]
        return resample(first.contiguous(), self._rate, rate)

    def _note_scale(self) -> None:
        if self._is_widened:
            log.warning("%s holds 16-bit values in an int32 array, and is scaled so", self.name)
