"""Training speech in noise, with the two parts kept apart, so that the true mask is known."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from adapt.methods.core.training_audio import TrainingAudio
from adapt.methods.noise.made_up_sounds import Sounds, fast_size, unit_power
from adapt.records import Record

_CLEAN_SHARE, _BABBLE_SHARE, _RECORDED_SHARE, _ROOM_SHARE = 0.12, 0.35, 0.4, 0.1
_SIGNAL_TO_NOISE = 0.0, 20.0  # dB, on active speech
_TALKERS = 3, 12  # Fewer could not be told from the speaker.
_SOURCES, _SOURCE_SECONDS = 1000, 4


@dataclass(frozen=True)
class Mixed(Record):
    """B noisy utterances, padded."""

    waveforms: Tensor  # (B, samples)
    speech: Tensor  # (B, samples): without the noise
    sample_counts: Tensor  # (B,)
    spectra: Tensor  # (B, T, bins)
    clean: Tensor  # (B, T, bins): the spectra of the speech alone
    lengths: Tensor  # (B,)
    sources: Sequence[int] = ()  # their places among the training waveforms, if they are whole


class Mixer:
    """Its noises are made up, babble of the training speakers, or the user's recordings.

    Making one takes longer than training on it, so each is kept and mixed with others in new ways.
    """

    def __init__(self, audio: TrainingAudio, noises: str | None = None) -> None:
        self.audio, self.rate = audio, audio.fbank.sample_rate
        self.recordings = audio.read_noises(noises) if noises else []
        self._sources: dict[int, Tensor] = {}

    def new_voice(self, length: int, sounds: Sounds) -> Tensor:
        """(length,): a stretch of some training speaker, at another speed and microphone."""
        random, size = sounds.random, fast_size(length)
        played = fast_size(round(size * random.uniform(0.82, 1.08)))
        spectrum = torch.fft.rfft(sounds.stretch(random.choice(self.audio.waveforms), played))
        spectrum = spectrum * sounds.colour(len(spectrum), 3, random.gauss(0, 0.7))
        return torch.fft.irfft(spectrum, size)[:length]

    @torch.no_grad()
    def mixed(self, utterances: Sequence[Tensor], sounds: Sounds) -> Mixed:
        """Each (samples,) gets a noise of its own. Some get none, so as to be left as they are."""
        pad, waveforms = nn.utils.rnn.pad_sequence, [samples.float() for samples in utterances]
        speech, counts = pad(waveforms, True), torch.tensor(list(map(len, waveforms)))
        noisy = speech + pad([self._noise_for(samples, sounds) for samples in waveforms], True)
        spectra, lengths = self.audio.fbank.spectra(noisy, counts)
        clean = self.audio.fbank.spectra(speech, counts)[0]
        return Mixed(noisy, speech, counts, spectra, clean, lengths)

    def _noise_for(self, speech: Tensor, sounds: Sounds) -> Tensor:
        random, noise = sounds.random, torch.zeros(len(speech))
        if random.random() < _CLEAN_SHARE:
            return noise
        for gain in [1, *(10 ** random.uniform(-1, 0) for _ in range(random.randint(0, 2)))]:
            source = self._source(random.randrange(_SOURCES))
            noise.add_(sounds.stretch(source, len(speech)), alpha=gain)
        level = _active_level(speech, self.rate)
        noise = unit_power(noise) * (level * 10 ** (-random.uniform(*_SIGNAL_TO_NOISE) / 20))
        if random.random() < _ROOM_SHARE:
            noise += sounds.echoes(speech) * (level * 10 ** random.uniform(-1.2, -0.3))
        return noise

    def _source(self, index: int) -> Tensor:
        if index not in self._sources:
            made = self._made(_SOURCE_SECONDS * self.rate, Sounds(self.rate, f"source {index}"))
            self._sources[index] = unit_power(made).half()
        return self._sources[index]

    def _made(self, length: int, sounds: Sounds) -> Tensor:
        random, audio = sounds.random, self.audio
        if self.recordings and random.random() < _RECORDED_SHARE:
            return sounds.coloured(sounds.stretch(random.choice(self.recordings), length), 3)
        if not audio.talkers or random.random() >= _BABBLE_SHARE:
            return sounds.noise(length)
        talkers = random.choices(audio.talkers, k=random.randint(*_TALKERS))
        babble = torch.stack(
            [unit_power(sounds.stretch(talker, length)) for talker in talkers]
        ).sum(0)
        if random.random() < 0.3:
            return sounds.echoes(babble)
        return sounds.coloured(babble, random.uniform(0, 5))


def _active_level(speech: Tensor, rate: int) -> Tensor:
    """The root mean square over the quarter seconds within 20 dB of the loudest."""
    block = rate // 4
    powers = nn.functional.pad(speech, (0, -len(speech) % block)).view(-1, block).square().mean(1)
    return powers[powers >= powers.max() / 100].mean().sqrt()
