"""Transcribing a user's recordings, of any length, with a recogniser that takes utterances."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import torch

from adapt.data.utterance import Utterance
from adapt.errors import AdaptError
from adapt.features.pauses import cut_at_pauses
from adapt.formats.audio import audio_shape
from adapt.formats.transcripts import Span
from adapt.lazy import runs
from adapt.recipes.engine.passes import Passes
from adapt.recipes.recognition.enrolment import listen_once
from adapt.recipes.recognition.recogniser import Recogniser

_BATCH_SECONDS = 600.0
_READ_SECONDS = 3600.0  # of one recording in memory at once


class _Piece(NamedTuple):
    utterance: Utterance
    of: str  # the id of the whole
    offset: float  # seconds into it
    seconds: float


def transcribe_recordings(
    recogniser: Recogniser[Any, Any],
    utterances: Sequence[Utterance],
    passes: Passes,
    *,
    timed: bool,
) -> Mapping[str, list[Span] | AdaptError]:
    """By id, its words or its error. Unless `timed`, a span may be a whole recording."""
    pieces, failures = list[_Piece](), {}
    for utterance in utterances:
        try:
            pieces += list(_pieces(utterance, recogniser.longest_recording))
        except AdaptError as error:
            failures[utterance.id] = error
    if not pieces:
        return failures
    by_id = {piece.utterance.id: piece for piece in pieces}

    @torch.no_grad()
    def step(batch: Any) -> dict[str, list[Span]]:
        batch, names = recogniser.prepare(batch, adapting=False), [u.id for u in batch.utterances]
        if timed:
            return dict(zip(names, recogniser.transcribe_with_times(batch), strict=True))
        (found,) = recogniser.transcribe(batch, [range(len(names))], None)
        texts = {names[index]: " ".join(hypothesis.words) for index, hypothesis in found.items()}
        return {
            name: [Span(0.0, by_id[name].seconds, text)] for name, text in texts.items() if text
        }

    speech = listen_once(recogniser, _in_batches(pieces, recogniser.hears_speakers), passes)
    parts = passes.map("transcription", step, speech.batches, *recogniser.modules())
    found = {name: spans for part in parts for name, spans in part.items()}
    whole: dict[str, list[Span]] = {piece.of: [] for piece in pieces}
    for name, piece in by_id.items():
        whole[piece.of] += (span.later(piece.offset) for span in found.get(name, ()))
    return {**whole, **failures}


def _pieces(whole: Utterance, longest: float) -> Iterator[_Piece]:
    """Cut in pauses. A very long recording is read in parts, each from the last one's last cut."""
    start, end = whole.start, whole.end
    if end is None and whole.recording and isinstance(whole.recording.source, Path):
        end = audio_shape(whole.recording.source).seconds
    while True:
        last_part = end is None or end - start <= _READ_SECONDS
        part = replace(whole, start=start, end=whole.end if last_part else start + _READ_SECONDS)
        samples, rate = part.load()
        spans = cut_at_pauses(samples, rate, longest)
        last_part |= len(spans) == 1
        for span in spans if last_part else spans[:-1]:
            first, stop = start + span.start / rate, start + span.stop / rate
            name = whole.id if first == whole.start else f"{whole.id} from {first:.2f} s"
            piece = replace(whole, id=name, start=first, end=stop)
            yield _Piece(piece, whole.id, first - whole.start, stop - first)
        if last_part:
            return
        start += spans[-1].start / rate


def _in_batches(pieces: Sequence[_Piece], by_speaker: bool) -> list[Utterance]:
    """A batch holds whole speakers, so each few minutes become a speaker of their own."""

    def speaker(piece: _Piece) -> str:
        return piece.utterance.speaker if by_speaker else ""

    groups = (list(group) for _, group in groupby(sorted(pieces, key=speaker), speaker))
    batches = (
        run for group in groups for run in runs(group, [x.seconds for x in group], _BATCH_SECONDS)
    )
    return [replace(x.utterance, speaker=str(n)) for n, run in enumerate(batches) for x in run]
