"""Noise conditions: a channel, then recorded noise or babble at a chosen SNR."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from adapt.data.utterance import Recording, Utterance, describe_audio
from adapt.errors import AdaptError, require_non_negative, require_share
from adapt.formats.audio import audio_files, read_audio, resample

_TELEPHONE, _TELEPHONE_HZ = "telephone", (300, 3400)
_BABBLE_POOL = 200  # utterances
# Of ITU-T P.56, method B.
_ENVELOPE_SECONDS, _HANGOVER_SECONDS, _MARGIN_DB = 0.03, 0.2, 15.9


class Noise:
    """Adds recorded noise or babble to utterances, and filters them.

    What is done to each utterance depends on the settings, `seed` and the utterance's id alone.

    `path` is a recording or a folder of them, of which an utterance gets a random stretch. `babble`
    is a number of other people talking. With both, each has half of the power. `snr` is in dB, and
    a list is drawn from. `channel` is an impulse response, or "telephone". Only a `share` of the
    utterances is changed.
    """

    def __init__(
        self,
        path: str | Path | None = None,
        *,
        snr: float | Sequence[float] = 9.0,
        babble: int = 0,
        channel: str | Path | None = None,
        share: float = 1.0,
        seed: int = 0,
        talkers: Callable[[], Sequence[Utterance]] = list,
    ) -> None:
        require_non_negative(babble=babble)
        require_share(share=share)
        levels: list[Any] = list(snr) if isinstance(snr, list | tuple) else [snr]
        if not levels or not all(isinstance(x, int | float) and abs(x) < 200 for x in levels):
            raise AdaptError(f"snr must be a number of dB, or a list of them, not {snr!r}")
        self.snrs = list(map(float, levels))
        self.babble = babble
        self.share = share
        self.seed = seed
        self.files = [] if path is None else audio_files(Path(str(path)).expanduser())
        self.channel = channel if channel in (None, _TELEPHONE) else Path(str(channel)).expanduser()
        self._talkers = talkers
        self._loaded: dict[tuple[Path | Utterance, int], np.ndarray] = {}

    @property
    def active(self) -> bool:
        return bool(self.share and (self.files or self.babble or self.channel))

    def describe(self) -> list[object]:
        """All that the result depends on, as plain values."""
        files = [*self.files, *([self.channel] if isinstance(self.channel, Path) else [])]
        content = [Recording(file).digest() for file in files], describe_audio(self._pool)
        kinds = len(self.files), self.babble, self.channel == _TELEPHONE
        return [content, kinds, self.snrs, self.share, self.seed]

    def load(self, rate: int) -> None:
        """Read the recordings, so that a bad one stops the run instead of failing utterances."""
        for source in (*self.files, *([self.channel] if isinstance(self.channel, Path) else [])):
            if not self._samples(source, rate).any():
                raise AdaptError(f"{source} is silent, so it cannot be a noise or a channel")
        if self.babble and len({talker.speaker for talker in self._pool}) < 2:
            raise AdaptError("babble needs a training set of at least two speakers")

    def parts(self, utterance: Utterance, samples: Tensor, rate: int) -> tuple[Tensor, Tensor]:
        """The speech after the channel, and the noise to add to it, each shaped as `samples`."""
        name = hashlib.sha256(f"{self.seed} {utterance.id}".encode()).digest()
        random = np.random.default_rng(int.from_bytes(name))
        if not self.active or len(samples) == 0 or random.random() >= self.share:
            return samples, torch.zeros_like(samples)
        speech = self._through_channel(samples.cpu().double().numpy(), rate)

        def stretch(source: Path | Utterance) -> np.ndarray:
            whole = self._samples(source, rate)
            return whole.take(random.integers(len(whole)) + np.arange(len(speech)), mode="wrap")

        noise = np.zeros_like(speech)
        if self.files:
            noise += _unit_power(stretch(self.files[random.integers(len(self.files))]))
        if self.babble:
            others = [talker for talker in self._pool if talker.speaker != utterance.speaker]
            chosen = random.choice(len(others), self.babble, replace=self.babble > len(others))
            noise += _unit_power(np.sum([stretch(others[index]) for index in chosen], axis=0))
        power = active_power(speech, rate) / 10 ** (random.choice(self.snrs) / 10)
        noise = _unit_power(noise) * np.sqrt(power)
        return torch.from_numpy(speech).to(samples), torch.from_numpy(noise).to(samples)

    @cached_property
    def _pool(self) -> list[Utterance]:
        """Without any talker whose audio is missing."""
        talkers = babble_talkers(self._talkers()) if self.babble else []
        return [talker for talker in talkers if _has_sound(talker)]

    def _samples(self, source: Path | Utterance, rate: int) -> np.ndarray:
        if (source, rate) not in self._loaded:
            samples, own_rate = read_audio(source) if isinstance(source, Path) else source.load()
            self._loaded[source, rate] = _unit_power(resample(samples, own_rate, rate).numpy())
        return self._loaded[source, rate]

    def _through_channel(self, speech: np.ndarray, rate: int) -> np.ndarray:
        """The response starts at its peak and the power is kept, so timing and level stay."""
        from scipy import signal

        if self.channel is None:
            return speech
        if isinstance(self.channel, Path):
            response = self._samples(self.channel, rate)
        else:
            response = signal.firwin(rate // 80 | 1, _TELEPHONE_HZ, pass_zero=False, fs=rate)
        delay = np.abs(response).argmax()
        heard = signal.fftconvolve(speech, response)[delay : delay + len(speech)]
        return _unit_power(heard) * np.sqrt(np.square(speech).mean())


def babble_talkers(training: Sequence[Utterance]) -> list[Utterance]:
    """The utterances that babble is made of, evenly spread."""
    return list(training)[:: max(1, len(training) // _BABBLE_POOL)]


def active_power(speech: np.ndarray, rate: int) -> float:
    """The mean square over active speech, by ITU-T P.56.

    Speech is active while its envelope was lately above a threshold, which is set a fixed margin
    under the resulting level.
    """
    from scipy import ndimage, signal

    decay = np.exp(-1 / (_ENVELOPE_SECONDS * rate))
    envelope = signal.lfilter([(1 - decay) ** 2], [1, -2 * decay, decay**2], np.abs(speech))
    hangover = round(_HANGOVER_SECONDS * rate)
    held = ndimage.maximum_filter1d(envelope, hangover, origin=(hangover - 1) // 2, mode="constant")
    thresholds = np.sort(held)
    powers = np.square(speech).sum() / np.arange(len(speech), 0, -1)
    met = powers <= np.square(thresholds) * 10 ** (_MARGIN_DB / 10)
    return float(powers[met.argmax()])


def _unit_power(samples: np.ndarray) -> np.ndarray:
    return samples / np.sqrt(np.square(samples).mean()) if samples.any() else samples


def _has_sound(utterance: Utterance) -> bool:
    try:
        return bool(utterance.load()[0].any())
    except AdaptError:
        return False
