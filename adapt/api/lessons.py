"""From a speaker's recordings to the clips that a method learns from, each with its origin."""

from collections.abc import Sequence
from typing import NamedTuple

from adapt.api.clips import Place, Recording, find_clips, unread_clips
from adapt.api.recordings import digest_of
from adapt.features.pauses import speech_span
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.decoding.windows import blocks_of, fluent, reader_of
from adapt.neural.transcription import transcribe_waveforms
from adapt.settings import Decoding

_PIECE_SECONDS = 15.0  # at most, of a long recording without a transcript


class Lesson(NamedTuple):
    clip: Clip
    recording: str  # the name of the one that it is, or is a piece of
    digest: str  # of that recording's samples
    by_teacher: bool = False  # whether a larger model wrote its text
    span: tuple[int, int] = (0, 0)  # of the recording's samples, if that has no transcript


def written_lessons(network: Network, recordings: Sequence[Recording]) -> list[Lesson]:
    """Of recordings with transcripts."""
    return _lessons(recordings, find_clips(network, recordings))


def unread_lessons(network: Network, recordings: Sequence[Recording]) -> list[Lesson]:
    """For a method that reads no words."""
    return _lessons(recordings, unread_clips(network, recordings))


def spoken_pieces(network: Network, recordings: Sequence[Recording], guard: bool) -> list[Lesson]:
    """With no text yet. Long recordings are cut at their pauses, and with `guard` lose those."""
    rate, places = network.rate, []
    for index, own in enumerate(recordings):
        if len(own.samples) <= network.longest * rate:
            places.append(Place(index, 0, len(own.samples), "", 0.0))
            continue
        blocks = blocks_of(reader_of(own.samples, rate), rate, _PIECE_SECONDS, find_speech=guard)
        for window in (window for block in blocks for window in block.windows):
            start, stop = (round(time * rate) for time in (window.start, window.end(rate)))
            places.append(Place(index, start, stop, "", 0.0))
    lessons = _lessons(recordings, places)
    if guard:
        most = round(network.longest * rate)
        clips = (Clip(fluent(x.clip.samples, rate)[:most], "", 0.0) for x in lessons)
        lessons = [x._replace(clip=clip) for x, clip in zip(lessons, clips, strict=True)]
    return lessons


def without_halts(recordings: Sequence[Recording], rate: int) -> list[Recording]:
    """Those with a transcript lose their long pauses, as they will when they are transcribed."""
    return [
        x._replace(samples=fluent(x.samples, rate), digest=digest_of(x.samples)) if x.text else x
        for x in recordings
    ]


def guessed(network: Network, lessons: Sequence[Lesson], decoding: Decoding) -> list[Lesson]:
    """With the network's own guess as their text."""
    guesses = transcribe_waveforms(network, [own.clip.samples for own in lessons], decoding)
    return [
        own._replace(clip=Clip(own.clip.samples, guess.text, guess.confidence))
        for own, guess in zip(lessons, guesses, strict=True)
    ]


def count_within(clips: Sequence[Clip], seconds: float | None, rate: int) -> int:
    """How many meet a budget of speech, silence not counted. A text cannot be cut at a time."""
    spoken = 0.0
    for count, clip in enumerate(clips if seconds is not None else ()):
        if seconds is not None and spoken >= seconds:
            return count
        onset, offset = speech_span(clip.samples, rate)
        spoken += offset - onset
    return len(clips)


def _lessons(recordings: Sequence[Recording], places: Sequence[Place]) -> list[Lesson]:
    digests = [recording.digest or digest_of(recording.samples) for recording in recordings]
    return [
        Lesson(x.clip(recordings), recordings[x.recording].id, digests[x.recording], span=x[1:3])
        for x in places
    ]
