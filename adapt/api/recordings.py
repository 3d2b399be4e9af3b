"""A speaker's recordings as enrolment gets them: read, told from their copies, and checked."""

import hashlib
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from torch import Tensor

from adapt.api.audio import Sound, is_one_recording, sound_of
from adapt.api.clips import Recording, transcript_fit
from adapt.data.readers.sources import read_speech
from adapt.data.utterance import Utterance, warn_of_several_speakers
from adapt.errors import AdaptError, warn_of_failures
from adapt.features.activity import speech_seconds
from adapt.formats.text import split_words
from adapt.misfits import MISFIT, NOTHING_SPOKEN, misfits, require_most_to_fit
from adapt.neural.core.network import Network
from adapt.progress import advance


def read_recordings(speech: Any, rate: int) -> list[Recording]:
    """From a path, or from audio that may be paired with its text. A text of "" is none.

    One that cannot be read is named and left out.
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


def digest_of(samples: Tensor) -> str:
    return hashlib.sha256(samples.cpu().numpy().tobytes()).hexdigest()[:16]


def with_speech(recordings: Sequence[Recording], rate: int) -> list[Recording]:
    """The others are named. A silent one with a transcript counts as one that does not fit."""
    spoken = [own for own in recordings if speech_seconds(own.samples, rate)]
    names = {own.id for own in spoken}
    warn_of_failures(
        "Left out", {x.id: "it holds no speech" for x in recordings if x.id not in names}
    )
    if recordings and not spoken:
        raise AdaptError(NOTHING_SPOKEN)
    return spoken


def fitting(
    network: Network,
    recordings: Sequence[Recording],
    unspoken: int = 0,
    languages: Mapping[str, str | None] | None = None,
) -> list[Recording]:
    """Those without a transcript, and those whose transcript fits. The others are named.

    `unspoken` more transcripts were of silence. If most do not fit, that is an error. `languages`
    has each recording's own, by its name.
    """
    fits = {}
    for index, own in enumerate(recordings):
        code = (languages or {}).get(own.id, network.language)
        view = network if code == network.language else network.view(language=code)
        if own.text and (fit := transcript_fit(view, own.samples, own.text)) is not None:
            fits[index] = fit
        advance((index + 1) / len(recordings))
    unfit = misfits(fits, network.fit_scale)
    warn_of_failures("Left out", {recordings[index].id: MISFIT for index in unfit})
    require_most_to_fit(len(unfit) + unspoken, len(fits) + unspoken)
    return [own for index, own in enumerate(recordings) if index not in unfit]


def _paired(speech: Any) -> list[tuple[Sound, str]]:
    if isinstance(speech, str | os.PathLike):
        speech = read_speech(Path(speech).expanduser())
        warn_of_several_speakers(speech)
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
    for own in sorted(recordings, key=lambda own: (not own.text, len(own.id))):
        if (first := kept.setdefault(digest_of(own.samples), own)) is not own:
            copies[own.id] = f"it is a copy of {first.id}"
    warn_of_failures("Left out", copies)
    return [own for own in recordings if own.id not in copies]
