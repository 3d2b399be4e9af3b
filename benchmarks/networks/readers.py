"""Speakers whose speech is divided into a part to enrol on and a part to score."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from pathlib import Path
from typing import Any

from torch import Tensor

from adapt.data import ListEnrollment
from adapt.data.batching import by_speaker
from adapt.data.readers.sources import read_speech
from adapt.data.utterance import Utterance
from adapt.scoring.normalisers import Normaliser, basic, english
from benchmarks.networks.speech import RATE, audio_of, texts_of

_LANGUAGES = {"german": "de", "dutch": "nl"}


@dataclass
class Reader:
    name: str
    enrolment: Sequence[Utterance]
    scored: Sequence[Utterance]
    language: str = "en"

    @property
    def normalise(self) -> Normaliser:
        return english if self.language == "en" else basic

    @cached_property
    def audio(self) -> list[tuple[Tensor, int]]:
        """Of the scored utterances."""
        return [(samples, RATE) for samples in audio_of(self.scored)]

    @property
    def texts(self) -> list[str]:
        return texts_of(self.scored)

    def speech(self, seconds: float, *, transcribed: bool = True) -> list[Any]:
        """For `Model.enroll`: the first utterances, up to the one that reaches `seconds`."""
        audio = audio_of(self.enrolment)
        starts = accumulate((len(samples) / RATE for samples in audio), initial=0.0)
        rows = zip(audio, texts_of(self.enrolment), starts, strict=False)
        return [((x, RATE), text if transcribed else None) for x, text, at in rows if at < seconds]


def readers_of(split: Path, chosen: str = ":") -> list[Reader]:
    """`chosen` is a slice of its speakers, such as ::2.

    The `split` is a folder with enroll.list and eval.list; one with the folders enroll and eval, of
    a speaker of the language that it is named after; or any other, whose speakers
    enrol on their first ten utterances.
    """
    if (split / "enroll").is_dir():
        halves = (read_speech(split / name) for name in ("enroll", "eval"))
        return [Reader(split.name, next(halves), next(halves), _LANGUAGES[split.name])]
    every = read_speech(split, split.parent)
    parts = [(name, indices[:10], indices[10:]) for name, indices in by_speaker(every).items()]
    if (split / "eval.list").exists():
        protocol = ListEnrollment(sources="enroll.list", targets="eval.list").within(split)
        parts = list(protocol.enrollments(every))
    parts = parts[slice(*(int(bound) if bound else None for bound in chosen.split(":")))]
    return [Reader(name, [every[n] for n in a], [every[n] for n in b]) for name, a, b in parts]
