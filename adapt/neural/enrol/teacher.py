"""A larger model writes the transcripts that the speaker did not."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rapidfuzz.distance import Indel

from adapt.digits import with_digits_spelt
from adapt.formats.audio import resample
from adapt.formats.checkpoint import stage_id
from adapt.formats.files import write_atomically
from adapt.lazy import runs
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import GREEDY, Network
from adapt.neural.enrol.clips import digest_of
from adapt.neural.enrol.lessons import Lesson
from adapt.neural.transcription import transcribe_waveforms
from adapt.progress import advance, unmetered
from adapt.settings import Decoding
from adapt.words import letters_of

log = logging.getLogger(__name__)
_LEAST_CONFIDENCE = 0.5
_LEAST_AGREEMENT = 0.5  # of the two models' letters; unrelated texts have about 0.35
_SECONDS_AT_ONCE = 120.0


class Teacher(NamedTuple):
    network: Network
    id: str  # a hash of its weights

    def teach(self, pupil: Network, pieces: Sequence[Lesson], scratch: Path | None) -> list[Lesson]:
        """The `pieces` with its words, less those that it is unsure of or may have invented.

        The pupil errs where there is most to learn, so agreement need only be above chance.
        The teacher's words wait in the folder `scratch`, should the enrolment be interrupted.
        """
        named = self.network.language_code(pupil.language) if pupil.language else None
        teacher, labels = self._replace(network=self.network.view(language=named)), []
        lengths = [len(piece.clip.samples) / pupil.rate for piece in pieces]
        with unmetered():
            guesses = pupil.transcribe([piece.clip.samples for piece in pieces], GREEDY)
        for batch in runs(pieces, lengths, _SECONDS_AT_ONCE):
            labels += teacher.labels([piece.clip for piece in batch], pupil.rate, scratch)
            advance(len(labels) / len(pieces))
        trusted = [
            (piece, text)
            for piece, (text, confidence), guess in zip(pieces, labels, guesses, strict=True)
            if confidence >= _LEAST_CONFIDENCE and _agreement(text, guess.text) >= _LEAST_AGREEMENT
        ]
        with unmetered():
            styled = pupil.in_own_style(
                [x.clip.samples for x, _ in trusted], [x for _, x in trusted]
            )
        lessons = [
            piece._replace(clip=Clip(piece.clip.samples, text), by_teacher=True)
            for (piece, _), text in zip(trusted, styled, strict=True)
            if text
        ]
        if doubtful := len(pieces) - len(lessons):
            log.warning(
                "The teacher's words for %d of %d clips were too doubtful to learn",
                doubtful,
                len(pieces),
            )
        return lessons

    def labels(
        self, clips: Sequence[Clip], rate: int, scratch: Path | None
    ) -> list[tuple[str, float]]:
        teacher = self.network
        name = stage_id("labels", self.id, teacher.language, [digest_of(x.samples) for x in clips])
        if scratch and (scratch / name).exists():
            return json.loads((scratch / name).read_bytes())
        audio = [resample(clip.samples, rate, teacher.rate) for clip in clips]
        labels = [guess[:2] for guess in transcribe_waveforms(teacher, audio, Decoding())]
        if scratch:
            write_atomically(scratch / name, json.dumps(labels).encode())
        return labels


def _agreement(one: str, other: str) -> float:
    return Indel.normalized_similarity(*(letters_of(with_digits_spelt(x)) for x in (one, other)))
