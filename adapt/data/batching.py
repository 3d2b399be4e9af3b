"""Batches of whole speakers, so that what is done per speaker is done within one batch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from adapt.data.utterance import Utterance
from adapt.lazy import runs
from adapt.records import Record

_BATCH_FRAMES = 60_000


def by_speaker(utterances: Sequence[Utterance]) -> dict[str, list[int]]:
    """The indices of each speaker's utterances."""
    groups: dict[str, list[int]] = {}
    for index, utterance in enumerate(utterances):
        groups.setdefault(utterance.speaker, []).append(index)
    return groups


@dataclass(frozen=True)
class SpeechBatch(Record):
    utterances: tuple[Utterance, ...]
    frames: Tensor  # (sum of lengths, D): one utterance after another
    lengths: Tensor  # (B,)
    speakers: Tensor  # (B,): counted from 0 within the batch
    # (sum of lengths, bins), for the methods that read them; see `Utterances`
    spectra: Tensor | None = None
    local_snr: Tensor | None = None

    @classmethod
    def of(cls, utterances: Sequence[Utterance], features: Sequence[Tensor]) -> Self:
        numbers = {speaker: n for n, speaker in enumerate(by_speaker(utterances))}
        speakers = torch.tensor([numbers[utterance.speaker] for utterance in utterances])
        lengths = torch.tensor([len(frames) for frames in features])
        return cls(tuple(utterances), torch.cat(list(features)), lengths, speakers)

    @property
    def speaker_count(self) -> int:
        return len(by_speaker(self.utterances))

    @property
    def transcripts(self) -> list[tuple[str, ...]]:
        """Empty where there is none."""
        return [utterance.words or () for utterance in self.utterances]

    @property
    def frame_speakers(self) -> Tensor:
        return self.speakers.repeat_interleave(self.lengths, output_size=len(self.frames))

    def split(self, per_frame: Tensor) -> tuple[Tensor, ...]:
        """Cut values (sum of lengths, ...) into those of each utterance."""
        return per_frame.split(self.lengths.tolist())


def speaker_batches(utterances: Sequence[Utterance], lengths: Sequence[int]) -> list[list[int]]:
    """The indices of each batch's utterances."""
    groups = list(by_speaker(utterances).values())
    sizes = (sum(lengths[index] for index in group) for group in groups)
    return [[i for group in run for i in group] for run in runs(groups, sizes, _BATCH_FRAMES)]
