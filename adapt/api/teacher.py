"""A larger model writes the transcripts that the speaker did not."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path

from rapidfuzz.distance import Indel

from adapt.api.lessons import Lesson
from adapt.api.recordings import digest_of
from adapt.digits import with_digits_spelt
from adapt.formats.audio import resample
from adapt.formats.checkpoint import stage_id
from adapt.formats.files import write_atomically
from adapt.lazy import runs
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import OWN_USE, Network
from adapt.neural.transcription import transcribe_waveforms
from adapt.progress import advance, unmetered
from adapt.settings import Decoding
from adapt.words import letters_of

log = logging.getLogger(__name__)
_LEAST_CONFIDENCE = 0.5
_LEAST_AGREEMENT = 0.5  # of the two models' letters; unrelated texts have about 0.35
_SECONDS_AT_ONCE = 120.0


def taught(
    pupil: Network,
    teacher: Network,
    teacher_id: str,
    pieces: Sequence[Lesson],
    scratch: Path | None,
) -> list[Lesson]:
    """The `pieces` with the teacher's words, less those of which it is unsure or may have invented.

    The pupil errs where there is most to learn, so agreement only has to be better than chance.
    `scratch` is a folder in which the teacher's words wait, should the enrolment be interrupted.
    """
    labels: list[tuple[str, float]] = []
    lengths = [len(own.clip.samples) / pupil.rate for own in pieces]
    with unmetered():
        guesses = pupil.transcribe([own.clip.samples for own in pieces], OWN_USE)
    for batch in runs(pieces, lengths, _SECONDS_AT_ONCE):
        labels += _labels(teacher, teacher_id, [own.clip for own in batch], pupil.rate, scratch)
        advance(len(labels) / len(pieces))
    trusted = [
        (own, text)
        for own, (text, confidence), guess in zip(pieces, labels, guesses, strict=True)
        if confidence >= _LEAST_CONFIDENCE and _agreement(text, guess.text) >= _LEAST_AGREEMENT
    ]
    with unmetered():
        styled = pupil.in_own_style([x.clip.samples for x, _ in trusted], [x for _, x in trusted])
    lessons = [
        own._replace(clip=Clip(own.clip.samples, text), by_teacher=True)
        for (own, _), text in zip(trusted, styled, strict=True)
        if text
    ]
    if doubtful := len(pieces) - len(lessons):
        log.warning(
            "The teacher's words for %d of %d clips were too doubtful to learn",
            doubtful,
            len(pieces),
        )
    return lessons


def _labels(
    teacher: Network, teacher_id: str, clips: Sequence[Clip], rate: int, scratch: Path | None
) -> list[tuple[str, float]]:
    name = stage_id("labels", teacher_id, teacher.language, [digest_of(x.samples) for x in clips])
    if scratch and (scratch / name).exists():
        return json.loads((scratch / name).read_bytes())
    audio = [resample(clip.samples, rate, teacher.rate) for clip in clips]
    labels = [guess[:2] for guess in transcribe_waveforms(teacher, audio, Decoding())]
    if scratch:
        write_atomically(scratch / name, json.dumps(labels).encode())
    return labels


def _agreement(one: str, other: str) -> float:
    return Indel.normalized_similarity(*(letters_of(with_digits_spelt(x)) for x in (one, other)))
