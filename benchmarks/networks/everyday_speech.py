"""Read sentences made into the speech of every day: halting, uneven, quiet, and with breaths."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from random import Random
from typing import NamedTuple

import torch
from torch import Tensor

import adapt
from benchmarks.networks.speech import RATE


class Sentence(NamedTuple):
    samples: Tensor
    text: str
    words: Sequence[adapt.Word] = ()  # with their true times, where those are known


def halting(sentence: Sentence, random: Random) -> Sentence:
    """With a pause of 1 to 5 s after every third word, in which the room goes on."""
    samples, words = sentence.samples, sentence.words
    cuts = [round((a.end + b.start) / 2 * RATE) for a, b in list(pairwise(words))[2::3]]
    parts, moved, delay = list[Tensor](), list[adapt.Word](), 0.0
    for number, part in enumerate(samples.tensor_split(cuts)):
        pause = room_of(samples, random.uniform(1, 5) * bool(number), random)
        delay, parts = delay + len(pause) / RATE, [*parts, pause, _faded(part)]
        group = words[3 * number : 3 * number + 3]
        moved += (replace(x, start=x.start + delay, end=x.end + delay) for x in group)
    return Sentence(torch.cat(parts), sentence.text, moved)


def joined(sentences: Sequence[Sentence], random: Random, longest: float = 1.0) -> Sentence:
    parts = []
    for sentence in sentences:
        parts += [sentence.samples, room_of(sentence.samples, random.uniform(0.2, longest), random)]
    return Sentence(torch.cat(parts), " ".join(sentence.text for sentence in sentences))


def at_peak(sentence: Sentence, decibels: float) -> Sentence:
    """Below full scale."""
    samples = sentence.samples
    return sentence._replace(samples=samples * 10 ** (decibels / 20) / samples.abs().max())


def with_a_click(sentence: Sentence) -> Sentence:
    samples = sentence.samples.clone()
    samples[len(samples) // 2 :][:80] = 0.9 * torch.arange(80).cos()
    return sentence._replace(samples=samples)


def breath(level: float, random: Random) -> Sentence:
    """Noise with a few resonances, which swells and fades, between two silences."""
    count = round(random.uniform(0.4, 1.4) * RATE)
    hertz, noise = torch.fft.rfftfreq(count, 1 / RATE), _noise(count, random)
    centres = (random.uniform(*band) for band in ((400, 900), (1300, 2000), (2400, 3400)))
    gains = sum(1 / (1 + ((hertz - centre) / 250) ** 2) for centre in centres)
    sound = torch.fft.irfft(torch.fft.rfft(noise) * gains, count) * torch.hann_window(count)
    sound *= level * 10 ** (-random.uniform(6, 20) / 20) / sound.std()
    before, after = (round(random.uniform(0.3, 2.5) * RATE) for _ in range(2))
    padded = torch.nn.functional.pad(sound, (before, after))
    return Sentence(padded + level / 100 * _noise(len(padded), random), "")


def room_of(samples: Tensor, seconds: float, random: Random) -> Tensor:
    """Noise with the spectrum and the level of the quietest tenth of the `samples`."""
    if not (count := round(seconds * RATE)):
        return samples[:0]
    frames = samples[: len(samples) // 512 * 512].view(-1, 512)
    quiet = frames[frames.std(1).argsort()[: 1 + len(frames) // 10]]
    shape = torch.fft.rfft(quiet * torch.hann_window(512)).abs().mean(0)
    gains = torch.nn.functional.interpolate(shape[None, None], count // 2 + 1, mode="linear")[0, 0]
    noise = torch.fft.irfft(torch.fft.rfft(_noise(count, random)) * (gains + 1e-9), count)
    return noise * quiet.std() / noise.std()


def _noise(count: int, random: Random) -> Tensor:
    return torch.randn(count, generator=torch.Generator().manual_seed(random.getrandbits(32)))


def _faded(samples: Tensor) -> Tensor:
    ramp = torch.arange(len(samples)) / 80
    return samples * ramp.minimum(ramp.flip(0)).clamp(max=1)
