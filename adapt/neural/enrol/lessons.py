"""From a speaker's recordings to the clips that a method learns from, each with its origin."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from adapt.features.pauses import speech_span
from adapt.neural.audio.windows import fluent
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.enrol.clips import ClipSpan, Recording, digest_of, find_clips, unread_clips
from adapt.neural.hearing import Job
from adapt.neural.stream import SpeechStream, reader_of
from adapt.neural.transcription import guesses_of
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


def taught_lessons(network: Network, recordings: Sequence[Recording]) -> list[Lesson]:
    """From the words that a teacher gave earlier, perhaps to another model."""
    rate, spans = network.rate, list[ClipSpan]()
    for index, recording in enumerate(recordings):
        spans += (
            ClipSpan(index, round(a * rate), round(b * rate), x) for a, b, x in recording.taught
        )
    lessons = [_fluent(network, lesson) for lesson in _lessons(recordings, spans)]
    texts = network.in_own_style([x.clip.samples for x in lessons], [x.clip.text for x in lessons])
    pairs = zip(lessons, texts, strict=True)
    return [
        x._replace(clip=Clip(x.clip.samples, text), by_teacher=True) for x, text in pairs if text
    ]


def spoken_pieces(network: Network, recordings: Sequence[Recording], guard: bool) -> list[Lesson]:
    """With no text yet. Long recordings are cut at their pauses, and with `guard` lose those."""
    rate, spans = network.rate, []
    for index, recording in enumerate(recordings):
        if len(recording.samples) <= network.longest * rate:
            spans.append(ClipSpan(index, 0, len(recording.samples), "", 0.0))
            continue
        blocks = SpeechStream(rate, _PIECE_SECONDS, finds_speech=guard).read(
            reader_of(recording.samples, rate)
        )
        for window in (window for block in blocks for window in block):
            start, stop = (round(time * rate) for time in (window.start, window.end(rate)))
            spans.append(ClipSpan(index, start, stop, "", 0.0))
    lessons = _lessons(recordings, spans)
    return [_fluent(network, lesson) for lesson in lessons] if guard else lessons


def without_halts(recordings: Sequence[Recording], rate: int) -> list[Recording]:
    """Those with a transcript lose their long pauses, as they will when they are transcribed."""
    return [
        x._replace(samples=fluent(x.samples, rate), digest=x.digest or digest_of(x.samples))
        if x.text
        else x
        for x in recordings
    ]


def guessed(
    network: Network, speaker: Speaker, lessons: Sequence[Lesson], decoding: Decoding
) -> list[Lesson]:
    """With the network's own guess as their text."""
    readers = (reader_of(lesson.clip.samples, network.rate) for lesson in lessons)
    guesses = guesses_of(network, (Job(x, network.language, speaker) for x in readers), decoding)
    return [
        lesson._replace(clip=Clip(lesson.clip.samples, guess.text, guess.confidence))
        for lesson, guess in zip(lessons, guesses, strict=True)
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


def _fluent(network: Network, lesson: Lesson) -> Lesson:
    samples = fluent(lesson.clip.samples, network.rate)[: round(network.longest * network.rate)]
    return lesson._replace(clip=replace(lesson.clip, samples=samples))


def _lessons(recordings: Sequence[Recording], spans: Sequence[ClipSpan]) -> list[Lesson]:
    digests = [recording.digest or digest_of(recording.samples) for recording in recordings]
    return [
        Lesson(x.clip(recordings), recordings[x.recording].id, digests[x.recording], span=x[1:3])
        for x in spans
    ]
