"""Spans that a table gives in samples, as SpeechBrain's do, or in milliseconds."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

from adapt.data.utterance import Recording, Utterance
from adapt.errors import AdaptError
from adapt.formats.audio import audio_shape
from adapt.formats.audio.reading import AudioShape

log = logging.getLogger(__name__)
_LOOKED_AT = 20  # rows
_LEAST_MILLISECONDS = 100  # Fewer would hold no word, so they are seconds.


def in_seconds(
    table: Path,
    utterances: Sequence[Utterance],
    durations: Sequence[float | None],
    *,
    has_stop: bool,
) -> list[Utterance]:
    """Whole numbers that all pass the end of their audio are not seconds.

    The `durations` then tell their unit or, failing that, SpeechBrain's name for the end, `stop`.
    """
    spans = [(u, duration) for u, duration in zip(utterances, durations, strict=True) if u.end]
    if not all(u.start % 1 == (u.end or 0) % 1 == 0 for u, _ in spans):
        return list(utterances)
    shape, units = cache(_shape), set[str]()
    for utterance, duration in spans[:: len(spans) // _LOOKED_AT + 1]:
        end = utterance.end or 0
        if end < _LEAST_MILLISECONDS:
            return list(utterances)
        if (audio := shape(utterance.recording)) is not None:
            if end < 2 * audio.seconds + 1:
                return list(utterances)
            a_second = (end - utterance.start) / (duration or math.inf)
            if math.isclose(a_second, 1000, rel_tol=0.05):
                units.add("milliseconds")
            elif has_stop or math.isclose(a_second, audio.rate, rel_tol=0.05):
                units.add("samples")
            elif end > 100 * audio.seconds:
                units.add("unknown")
    if not units:
        return list(utterances)
    if len(units) > 1 or "unknown" in units:
        raise AdaptError(
            f"{table}: its spans lie far beyond the audio, so they are not seconds. For samples or "
            "milliseconds, add a column `duration` in seconds"
        )
    log.info("The spans in %s are taken as %s", table, unit := units.pop())

    def converted(utterance: Utterance) -> Utterance:
        audio = shape(utterance.recording) if unit == "samples" else None
        rate = audio.rate if audio else 1000  # Audio that cannot be read is named later.
        return replace(
            utterance, start=utterance.start / rate, end=utterance.end and utterance.end / rate
        )

    return list(map(converted, utterances))


def _shape(recording: Recording | None) -> AudioShape | None:
    with suppress(AdaptError):
        return audio_shape(recording.open()) if recording else None
    return None
