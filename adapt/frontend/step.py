"""One link of a frontend's chain, and how it is run on padded batches."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from adapt.features.digital_silence import is_digital_silence
from adapt.features.layout import valid_frames
from adapt.kernels.core.eager import never_compiled
from adapt.learnt import Learnt
from adapt.records import Record, Statistics, total

WINDOW = 6000  # frames; a longer recording is worked through in pieces, to bound the memory
_PADDED_FRAMES = 4000
_EDGE_FRAMES = 6  # beside digital silence, whose windows or deltas reach into it


class Step(Learnt):
    """A frame's output depends on `past` and `future` frames, and on its speaker's estimate."""

    past = future = 0
    rounds = 0  # of `accumulate` and `estimate`; 0 if the step estimates nothing
    estimates: str | None = None  # "transforms" or "ivectors", if `adapt extract` can write them
    borrows: str | None = None  # the earlier step whose estimate this one applies
    also_reads: Sequence[str] = ()  # earlier steps, whose inputs are appended to its own
    tracks_noise = False  # If so, digital silence is hidden from it, and it keeps the width.

    def width(self, width: int) -> int:
        """Of the output, from that of the input."""
        return width

    def accumulate(
        self, features: Tensor, lengths: Tensor, counted: Tensor, last: Tensor | None
    ) -> Statistics:
        """A row for each utterance, from its `counted` (B, T) frames and its `last` estimate."""
        raise NotImplementedError

    def estimate(self, statistics: Any) -> Tensor:
        """A row for each row of the statistics."""
        raise NotImplementedError

    def forward(self, features: Tensor, lengths: Tensor, estimate: Any) -> Tensor:
        """Padded features (B, T, D), with a row of `estimate` for each, to (B, T, width)."""
        return features


@dataclass(frozen=True)
class Padded(Record):
    features: Tensor  # (B, T, D), zero on padding
    lengths: Tensor  # (B,)
    speakers: Tensor  # (B,): each utterance's row among the estimates
    ignored: Tensor | None = None  # (B, T) bool: frames that count in no estimate

    @classmethod
    def in_parts(
        cls, utterances: Sequence[Tensor], speakers: Tensor
    ) -> tuple[list["Padded"], list[int]]:
        """Utterances of about the same length go together. Also gives the order they are in."""
        order = sorted(range(len(utterances)), key=lambda index: -len(utterances[index]))
        parts, start = [], 0
        while start < len(order):
            chosen = order[
                start : start + 1 + _PADDED_FRAMES // (1 + len(utterances[order[start]]))
            ]
            selected = [utterances[index] for index in chosen]
            lengths = torch.tensor(list(map(len, selected)), device=selected[0].device)
            rows = speakers[chosen].to(lengths.device)
            parts.append(cls(nn.utils.rnn.pad_sequence(selected, True), lengths, rows))
            start += len(chosen)
        return parts, order

    def beside(self, other: "Padded") -> "Padded":
        return replace(self, features=torch.cat([self.features, other.features], dim=2))

    @staticmethod
    def apart(parts: Sequence["Padded"], order: Sequence[int]) -> list[Tensor]:
        """The reverse of `in_parts`."""
        rows = (pair for p in parts for pair in zip(p.features, p.lengths.tolist(), strict=True))
        found = {index: row[:length] for index, (row, length) in zip(order, rows, strict=True)}
        return [found[index] for index in range(len(order))]


# Compiling would unroll every iteration of the solvers, which takes minutes and gains little.
@never_compiled
def enroll(step: Step, parts: Sequence[Padded], speaker_count: int) -> Tensor:
    """Each speaker's estimate, from their utterances in all `parts`."""

    def pool(rows: Tensor, speakers: Tensor) -> Tensor:
        return rows.new_zeros(speaker_count, *rows.shape[1:]).index_add(0, speakers, rows)

    def sums(part: Padded, estimate: Tensor | None) -> Statistics:
        last = None if estimate is None else estimate[part.speakers]
        found = total(
            step.accumulate(piece.features, piece.lengths, counted_frames(piece, span), last)
            for piece, span in _windows(step, part)
        )
        return found.map(partial(pool, speakers=part.speakers))

    estimate = None
    for _ in range(step.rounds):
        estimate = step.estimate(total(sums(part, estimate) for part in parts))
    assert estimate is not None
    return estimate


def apply(step: Step, part: Padded, estimate: Tensor | None) -> Padded:
    by_utterance = None if estimate is None else estimate[part.speakers]
    pieces = [output_of(step, piece, by_utterance)[:, span] for piece, span in _windows(step, part)]
    features = pieces[0] if len(pieces) == 1 else torch.cat(pieces, dim=1)
    return replace(
        part, features=features.where(valid_frames(features, part.lengths)[..., None], 0)
    )


def output_of(step: Step, part: Padded, estimate: Tensor | None) -> Tensor:
    if not step.tracks_noise or part.ignored is None:
        return step(part.features, part.lengths, estimate)
    order = part.ignored.argsort(dim=1, stable=True)[..., None]  # which makes those frames padding
    heard = part.features.take_along_dim(order, 1), part.lengths - part.ignored.sum(1)
    return step(*heard, estimate).take_along_dim(order.argsort(1), 1)


def dithered(spectra: Padded, dither: Tensor) -> Padded:
    """Digital silence gets the spectrum (bins,) of Kaldi's dither, and is ignored."""
    silent = is_digital_silence(spectra.features, dither)
    silent = silent & valid_frames(silent, spectra.lengths)
    return replace(
        spectra, features=dither.where(silent[..., None], spectra.features), ignored=silent
    )


def counted_frames(part: Padded, span: slice) -> Tensor:
    """(B, T) bool: the frames within `span` that are not padding, nor at or near an ignored one."""
    features, lengths = part.features, part.lengths
    stops = lengths if span.stop is None else lengths.clamp(max=span.stop)
    inside = valid_frames(features, stops) & ~valid_frames(features, lengths * 0 + span.start)
    if part.ignored is None or not part.ignored.numel():
        return inside
    near = nn.functional.max_pool1d(part.ignored.float(), 2 * _EDGE_FRAMES + 1, 1, _EDGE_FRAMES)
    return inside & (near == 0)


def _windows(step: Step, part: Padded) -> Iterator[tuple[Padded, slice]]:
    """Pieces with their context, and the span of each that is not context."""
    if part.features.shape[1] <= WINDOW:
        yield part, slice(0, None)
        return
    for start in range(0, part.features.shape[1], WINDOW):
        first = max(0, start - step.past)
        features = part.features[:, (frames := slice(first, start + WINDOW + step.future))]
        lengths = (part.lengths - first).clamp(0, features.shape[1])
        ignored = None if part.ignored is None else part.ignored[:, frames]
        piece = Padded(features, lengths, part.speakers, ignored)
        yield piece, slice(start - first, start - first + WINDOW)
