"""The forms in which methods are given speech."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeVar

import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.gmm.mixtures import Mixtures
from adapt.gmm.statistics import Posteriors
from adapt.kernels.core.threads import parallel_map
from adapt.lazy import Joined, Lazy
from adapt.methods.core.runner import IN_TURN, Runner
from adapt.methods.core.sequence_settings import SequenceTrainer
from adapt.methods.core.training_audio import TrainingAudio
from adapt.records import Record

Result = TypeVar("Result")
_PADDED, _PADDED_ON_DEVICE = 8, 100_000  # utterances together on a CPU, and frames on a GPU


@dataclass(frozen=True)
class AlignedSpeech(Record):
    """T frames of enrolment speech from S speakers, in any order.

    States aligned to a transcript make enrolment supervised; those of a first recognition pass make
    it unsupervised.
    """

    frames: Tensor  # (T, D)
    states: Tensor  # (T,): tied states
    weights: Tensor  # (T,): how much each frame counts; usually 0 on silence and 1 elsewhere
    speakers: Tensor  # (T,): from 0 up to speaker_count
    speaker_count: int

    def posteriors(self, mixtures: Mixtures) -> Posteriors:
        return mixtures.posteriors(self.frames, self.states).weighted(self.weights)

    @property
    def counts(self) -> Tensor:
        """(S,): weighted frames."""
        weights = self.weights.double()
        return weights.new_zeros(self.speaker_count).index_add(0, self.speakers, weights)


@dataclass(frozen=True)
class Segments(Record):
    """T unlabelled frames of S utterances or speakers, in any order."""

    frames: Tensor  # (T, D)
    owners: Tensor  # (T,): from 0 up to count
    count: int
    weights: Tensor | None = None  # (T,)


@dataclass(frozen=True)
class Utterances(Record):
    """B whole utterances of T frames in all, one after another."""

    frames: Tensor  # (T, D): as the model sees them
    lengths: Tensor  # (B,)
    speakers: Tensor  # (B,): counted from 0
    states: Tensor | None = None  # (T,): in training, the alignment; -1 where there is none
    spectra: Tensor | None = None  # (T, bins): the log mel energies that the frames came from
    from_spectra: Callable[[Tensor], Tensor] | None = None  # the frames that other spectra give
    local_snr: Tensor | None = None  # (T, bins), in dB; known only where the noise was added by us
    reliability: Tensor | None = None  # (T,): the share of bins that a mask trusted

    def require_spectra(self) -> Tensor:
        if self.spectra is None:
            raise AdaptError("this method needs the utterances' log mel spectra")
        return self.spectra

    @property
    def frame_speakers(self) -> Tensor:
        return self.speakers.repeat_interleave(self.lengths, output_size=len(self.frames))

    def chosen(
        self, indices: Sequence[int] | Tensor, speakers: Sequence[int] | Tensor
    ) -> "Utterances":
        """The frames of these utterances, which may repeat, as those of other `speakers`."""
        indices, speakers = (
            torch.as_tensor(x, device=self.lengths.device) for x in (indices, speakers)
        )
        lengths = self.lengths[indices]
        shifts = (self.lengths.cumsum(0)[indices] - lengths.cumsum(0)).repeat_interleave(lengths)
        rows = shifts + torch.arange(len(shifts), device=shifts.device)
        return Utterances(self.frames[rows], lengths, speakers)

    def each(self, function: Callable[..., Tensor], *packed: Tensor) -> Tensor:
        """`function(*padded, lengths)` on utterances of like length at a time, packed again."""
        sizes, lengths = self.lengths.tolist(), self.lengths
        starts, order = lengths.cumsum(0) - lengths, lengths.argsort(descending=True, stable=True)
        sizes.sort(reverse=True)
        spans = [slice(0, 0)]
        while (first := spans[-1].stop) < len(sizes):
            count = _PADDED_ON_DEVICE // (1 + sizes[first]) + 1 if lengths.is_cuda else _PADDED
            spans.append(slice(first, first + count))

        def run(span: slice) -> tuple[Tensor, Tensor]:
            chosen, times = order[span], torch.arange(sizes[span.start], device=lengths.device)
            valid = times < lengths[chosen, None]
            rows = (starts[chosen, None] + times) * valid
            padded = [
                x[rows].masked_fill(~valid.view(*valid.shape, *[1] * (x.ndim - 1)), 0)
                for x in packed
            ]
            return rows[valid], function(*padded, lengths[chosen])[valid]

        rows, results = map(torch.cat, zip(*parallel_map(run, spans[1:]), strict=True))
        return results[rows.argsort()]

    def aligned(self, silent: Tensor | None = None) -> AlignedSpeech:
        """The frames that have a state, without those whose state is one of the `silent` (N,)."""
        assert self.states is not None
        kept = self.states >= 0
        if silent is not None:
            kept = kept & ~silent.to(kept.device)[self.states]
        speakers, count = self.frame_speakers, int(self.speakers.max()) + 1
        return AlignedSpeech(self.frames, self.states, kept.float(), speakers, count)[kept]


@dataclass(frozen=True)
class TrainingSpeech:
    """The speech that a method learns from, in batches of whole speakers."""

    batches: Sequence[AlignedSpeech]
    # The batches of the unperturbed speech, with its frequency axis stretched by a factor.
    warped: Callable[[float], Sequence[AlignedSpeech]] | None = None
    run: Runner = IN_TURN
    # Like `warped`, but of whole utterances, silence included.
    utterances: Callable[[float], Sequence[Utterances]] | None = None
    warps: Sequence[float] = (1.0,)  # the factors that `batches` were made with
    train_sequences: SequenceTrainer | None = None
    audio: Callable[[], TrainingAudio] | None = None  # reads the speech as sound

    def __post_init__(self) -> None:
        if not isinstance(self.run, Runner):  # A plain function serves too.
            object.__setattr__(self, "run", Runner(self.run))

    @classmethod
    def of(
        cls,
        utterances: Callable[[float], Sequence[Utterances]],
        silent: Tensor,
        warps: Sequence[float] = (1.0,),
        run: Runner = IN_TURN,
    ) -> Self:
        """From aligned utterances at any warp, and the model's `silent` states (N,)."""

        def warped(factor: float) -> Sequence[AlignedSpeech]:
            return Lazy(lambda batch: batch.aligned(silent), utterances(factor))

        batches = Joined(lambda: [warped(factor) for factor in warps])
        return cls(batches, warped, run, utterances, warps)

    def map(self, step: Callable[[AlignedSpeech], Result]) -> list[Result]:
        return self.run(step, self.batches)

    def whole(self, factor: float = 1.0) -> Sequence[Utterances]:
        if self.utterances is None:
            raise AdaptError("this method learns from whole utterances: use TrainingSpeech.of")
        return self.utterances(factor)

    def behind(self, step: Callable[[Utterances], Utterances], silent: Tensor) -> Self:
        """The speech as `step` leaves it."""
        return self.of(lambda f: self.run.keep(step, self.whole(f)), silent, self.warps, self.run)

    def with_batches(self, batches: Sequence[AlignedSpeech]) -> Self:
        return replace(self, batches=batches, warped=None, utterances=None)

    @cached_property
    def speaker_count(self) -> int:
        return sum(batch.speaker_count for batch in self.batches)


def sample_frames(parts: Sequence[Tensor], most: int) -> Tensor:
    """At most `most` rows of the `parts`, evenly spread."""
    stride = -(-sum(map(len, parts)) // most)
    return torch.cat([part[:: max(1, stride)].clone() for part in parts])


def spread(batches: Sequence[Utterances], frames: int) -> Sequence[Utterances]:
    """Evenly spread batches that hold at least about this many frames, or all."""
    return list(batches[:: max(1, sum(len(batch.frames) for batch in batches) // frames)])
