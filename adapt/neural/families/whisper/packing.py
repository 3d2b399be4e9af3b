"""Packing clips into windows, so that training sees single sentences and running speech alike."""

from collections.abc import Sequence
from random import Random

import torch
from torch import Tensor

from adapt.features.pauses import speech_span
from adapt.neural.core.clips import Augmentation, Plan, Window
from adapt.neural.families.whisper.tokens import Sentence

WINDOW_SECONDS = 30.0
_LOOKED_AT = 12  # clips among which a window's next one is sought
_MOST_PADDING = 1.5  # seconds
_LEAST_HEARD = 0.3  # seconds of a sentence that the window's end cuts off


def plan(seconds: Sequence[float], step_seconds: float, random: Random) -> list[Plan]:
    """A step draws a length for its windows, mostly a short one, and fills them up to that."""
    waiting, steps = random.sample(range(len(seconds)), len(seconds)), []
    while waiting:
        limit, step, total = WINDOW_SECONDS * random.random() ** 2, list[list[int]](), 0.0
        if limit > 0.8 * WINDOW_SECONDS:  # Only a full window shows how one ends in long audio.
            limit = WINDOW_SECONDS
        while waiting and total < step_seconds:
            window = [waiting.pop()]
            length = seconds[window[0]]
            for index in reversed(waiting[-_LOOKED_AT:]):
                if length + seconds[index] <= limit:
                    window.append(index)
                    length += seconds[index]
            waiting[-_LOOKED_AT:] = [i for i in waiting[-_LOOKED_AT:] if i not in window]
            step.append(window)
            total += length
        steps.append(step)
    return steps


def of_like_length(lengths: Sequence[int], rate: int) -> list[list[int]]:
    """Groups of windows, by index, that waste little when padded to their longest."""
    groups: list[list[int]] = []
    for index in sorted(range(len(lengths)), key=lengths.__getitem__):
        if not groups or lengths[index] > lengths[groups[-1][0]] + _MOST_PADDING * rate:
            groups.append([])
        groups[-1].append(index)
    return groups


def joined(
    window: Window, rate: int, augmentation: Augmentation, random: Random
) -> tuple[Tensor, list[Sentence]]:
    """The window's audio, and when each clip is spoken in it. Silence adds no sentence."""
    parts = [augmentation.played(clip.samples, random) for clip in window]
    if sum(map(len, parts)) > WINDOW_SECONDS * rate:
        parts = [clip.samples for clip in window]
    sentences, offset = [], 0.0
    for clip, samples in zip(window, parts, strict=True):
        if clip.speech:
            start, end = speech_span(samples, rate)
            sentences.append(Sentence(clip.text, offset + start, offset + end))
        offset += len(samples) / rate
    return torch.cat(parts), sentences


def with_cut_sentence(
    audio: Tensor, sentences: list[Sentence], rate: int
) -> tuple[Tensor, list[Sentence]]:
    """Fills the window with its own beginning, if that then breaks off in the first sentence.

    In long audio Whisper writes only the start time of such a sentence, and goes on from there.
    """
    room, first = round(WINDOW_SECONDS * rate) - len(audio), sentences[0]
    if room > len(audio) or not first.start + _LEAST_HEARD < room / rate < first.end - _LEAST_HEARD:
        return audio, sentences
    broken = Sentence(None, len(audio) / rate + first.start, WINDOW_SECONDS)
    return torch.cat([audio, audio[:room]]), [*sentences, broken]
