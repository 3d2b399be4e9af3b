"""A speaker's recordings as enrolment gets them: read, and told from their copies."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from adapt.api.audio import Sound, is_one_recording, sound_of
from adapt.data.readers.corpus_objects import read_corpus_object
from adapt.data.readers.sources import read_speech
from adapt.data.utterance import Utterance, warn_of_several_speakers
from adapt.errors import AdaptError, warn_of_failures
from adapt.formats.text import split_words
from adapt.neural.enrol.clips import Recording, digest_of
from adapt.progress import advance


def read_recordings(speech: Any, rate: int) -> list[Recording]:
    """From a path, a corpus object, or audio that may be paired with its text.

    A text of "" is none. A recording that cannot be read is named and left out.
    """
    pairs, recordings, failures = _paired(speech), list[Recording](), {}
    for sound, text in pairs:
        advance()
        try:
            if not len(samples := sound.speech(rate)):
                raise AdaptError("it is empty")
            recordings.append(Recording(sound.name, samples, text))
        except AdaptError as error:
            failures[sound.name] = str(error)
    warn_of_failures("Left out", failures)
    if pairs and not recordings:
        raise AdaptError(f"none of the audio can be used: {next(iter(failures.values()))}")
    return _without_copies(recordings)


def _paired(speech: Any) -> list[tuple[Sound, str]]:
    if isinstance(speech, str | os.PathLike):
        speech = read_speech(Path(speech).expanduser())
        warn_of_several_speakers(speech)
    elif utterances := read_corpus_object(speech):
        warn_of_several_speakers(speech := utterances)
    items: Iterable[Any] = [speech] if is_one_recording(speech) else speech
    if isinstance(speech, tuple) and len(speech) == 2 and isinstance(speech[1], str | None):
        raise AdaptError("pairs of audio and text come in a list, as in [('one.wav', 'Hello.')]")
    pairs, names = [], set()
    for number, item in enumerate(items, 1):
        text = " ".join(item.words or ()) if isinstance(item, Utterance) else None
        if not is_one_recording(item):
            if (
                not isinstance(item, Sequence)
                or len(item) != 2
                or not isinstance(item[1], str | None)
            ):
                raise AdaptError(
                    f"recording {number} must be a pair of audio and its text, or None"
                )
            item, text = item
        sound = sound_of(item, f"recording {number}")
        sound.name += f" ({number})" * (sound.name in names)
        names.add(sound.name)
        pairs.append((sound, " ".join(split_words(text or ""))))
    return pairs


def _without_copies(recordings: Sequence[Recording]) -> list[Recording]:
    """A copy would be learnt while its twin is held back, which would flatter the verdict."""
    kept, copies = dict[str, Recording](), {}
    for recording in sorted(
        recordings, key=lambda candidate: (not candidate.text, len(candidate.id))
    ):
        if (first := kept.setdefault(digest_of(recording.samples), recording)) is not recording:
            copies[recording.id] = f"it is a copy of {first.id}"
    warn_of_failures("Left out", copies)
    return [recording for recording in recordings if recording.id not in copies]
