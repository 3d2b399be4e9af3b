"""What is wrong with a recording, while the speaker can still say it again."""

import numpy as np

from adapt.api.model import Model
from adapt.features.activity import speech_seconds
from adapt.formats.audio import read_audio
from adapt.serve.refusals import Refusal

_FULL_SCALE = 0.985
_MOST_CLIPPED = 0.002  # of the samples
_JUDGED_AT_ONCE = 60.0  # seconds
_FITTED_WHOLE = 600.0  # seconds; a longer recording's words are checked as it is cut for training


def check_take(
    model: Model, audio: bytes, seconds: float, text: str | None, language: str | None
) -> None:
    has_speech, clipped, count = False, 0, 0
    for start in np.arange(0, max(seconds - 0.5, 0.1), _JUDGED_AT_ONCE).tolist():
        is_last = start + _JUDGED_AT_ONCE >= seconds - 0.5
        samples, rate = read_audio(audio, start, None if is_last else start + _JUDGED_AT_ONCE)
        has_speech = has_speech or bool(speech_seconds(samples, rate))
        clipped, count = clipped + int((samples.abs() > _FULL_SCALE).sum()), count + len(samples)
    if not has_speech:
        raise Refusal(422, "silent", "No speech was heard. Check the microphone, and come closer.")
    if clipped > _MOST_CLIPPED * count:
        raise Refusal(422, "clipped", "That was so loud that it is distorted. Move back a little.")
    if text and seconds <= _FITTED_WHOLE and not model.fits(audio, text, language=language):
        raise Refusal(422, "other_words", "That sounds like other words than those of the text.")
