"""Learning from the corrections that a speaker has made in a note."""

import time
from collections.abc import Sequence

from adapt.api.kept_speech import as_sent
from adapt.api.model import Model
from adapt.api.transcript import Transcript
from adapt.serve.notes.edits import Offer, corrected_words
from adapt.serve.notes.notebook import Note, Notebook
from adapt.serve.service import Service
from adapt.serve.speaker import TAKE_NAME, Speaker

_READ_THROUGH_SECONDS = 120.0  # Who corrects a longer recording has hardly checked all of it.


def learn(service: Service, book: Notebook, note: Note, offers: Sequence[Offer]) -> None:
    model, speaker = service.model, book.speaker
    for number in sorted({offer.recording for offer in offers}):
        recording = note.recordings[number]
        words = corrected_words(recording.words, [x for x in offers if x.recording == number])
        heard, said = (Transcript._of_words(x, recording.seconds) for x in (recording.words, words))
        audio = book.audio_file(note.id, recording.id).read_bytes()
        if is_short := recording.seconds <= _READ_THROUGH_SECONDS:
            keep_corrected(model, speaker, audio, said.text, heard.text)
        before = speaker.profile
        after = model.correct(
            audio,
            said.text,
            profile=before,
            heard=None if is_short and recording.rate is None else heard,
            language=recording.language,
            decoding=service.decoding,
        )
        speaker.add_corrections(before, after)
        with book.changing(note.id) as opened:
            opened.recording(recording.id).words = words


def keep_corrected(model: Model, speaker: Speaker, audio: bytes, said: str, heard: str) -> None:
    """For the next training. Its new names go on the word list at once."""
    names = model.missed_words(said, heard, names_only=True)
    speaker.add_take(as_sent(audio, time.strftime(TAKE_NAME), said), names)
