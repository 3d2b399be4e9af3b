"""What is wrong with a recording, while the speaker can still say it again."""

from adapt.api.model import Model
from adapt.features.activity import speech_seconds
from adapt.formats.audio import read_audio
from adapt.serve.refusals import Refusal

_FULL_SCALE = 0.985
_MOST_CLIPPED = 0.002  # of the samples
_JUDGED_WHOLE = 60.0  # seconds; a longer recording's words are checked as it is cut for training


def check_take(
    model: Model, audio: bytes, seconds: float, text: str | None, language: str | None
) -> None:
    samples, rate = read_audio(audio, 0.0, None if seconds <= _JUDGED_WHOLE else _JUDGED_WHOLE)
    if seconds <= _JUDGED_WHOLE and not speech_seconds(samples, rate):
        raise Refusal(422, "silent", "No speech was heard. Check the microphone, and come closer.")
    if (samples.abs() > _FULL_SCALE).float().mean() > _MOST_CLIPPED:
        raise Refusal(422, "clipped", "That was so loud that it is distorted. Move back a little.")
    if text and seconds <= _JUDGED_WHOLE and not model.fits(audio, text, language=language):
        raise Refusal(422, "other_words", "That sounds like other words than those of the text.")
