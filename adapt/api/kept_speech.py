"""Between the recordings that a profile keeps and the lessons that a model takes from them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from adapt.api.audio import sound_of
from adapt.api.clips import Recording
from adapt.api.lessons import Lesson
from adapt.api.profiles.given import RATE, AudioContent, FreshAudio, KeptRecording, TaughtSpan
from adapt.api.recordings import digest_of
from adapt.errors import AdaptError, warn_of_failures
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.decoding.windows import fluent
from adapt.progress import advance


def kept_recordings(
    recordings: Sequence[Recording], lessons: Sequence[Lesson], rate: int
) -> list[KeptRecording]:
    """Of the new `recordings`, those that gave a lesson. Each is kept whole, as it was given."""
    by_name, kept = _by_recording(lessons), []
    for name, samples, text, *_ in (x for x in recordings if x.id in by_name):
        seconds, digest = len(samples) / rate, by_name[name][0].digest
        recording = KeptRecording(name, text or None, seconds, digest, FreshAudio(samples, rate))
        kept.append(_as_learnt(recording, by_name[name], rate))
    return kept


def as_sent(content: bytes, name: str, text: str | None) -> KeptRecording:
    """An audio file that is kept as it came, before any model has learnt from it."""
    if not len(samples := sound_of(content, name).speech(RATE)):
        raise AdaptError(f"{name} is empty")
    audio = AudioContent.of(bytes(content), ".audio")
    return KeptRecording(name, text, len(samples) / RATE, digest_of(samples), audio)


def decoded(
    kept: Sequence[KeptRecording], rate: int
) -> tuple[list[Recording], dict[str, KeptRecording]]:
    """They get names that tell them apart, by which the second result has the kept ones.

    Of several copies of one recording, the last with a transcript counts.
    """
    ranked = sorted(kept, key=lambda recording: bool(recording.text))
    chosen = {(x.digest, x.piece): x for x in ranked}
    recordings, sources, failures = [], dict[str, KeptRecording](), {}
    for number, source in enumerate(kept, 1):
        advance()
        if chosen[source.digest, source.piece] is source:
            name = source.name + f" ({number})" * (source.name in sources)
            try:
                samples = sound_of(source.audio.stored.content, name).speech(rate)
            except AdaptError as error:
                failures[name] = str(error)
                continue
            recordings.append(Recording(name, samples, source.text or ""))
            sources[name] = source
    warn_of_failures("Left out", failures)
    return recordings, sources


def taught_lessons(
    network: Network, recordings: Sequence[Recording], spans: Mapping[str, Sequence[TaughtSpan]]
) -> list[Lesson]:
    """From the words that a teacher gave earlier, perhaps to another model."""
    lessons, most = [], round(network.longest * network.rate)
    for recording in recordings:
        for span in spans[recording.id]:
            start, stop = (round(seconds * network.rate) for seconds in (span.start, span.end))
            clip = Clip(fluent(recording.samples[start:stop], network.rate)[:most], span.text)
            lessons.append(Lesson(clip, recording.id, "", by_teacher=True, span=(start, stop)))
    texts = network.in_own_style([x.clip.samples for x in lessons], [x.clip.text for x in lessons])
    pairs = zip(lessons, texts, strict=True)
    return [x._replace(clip=Clip(x.clip.samples, text)) for x, text in pairs if text]


def as_learnt_from(
    lessons: Sequence[Lesson], sources: Mapping[str, KeptRecording], rate: int
) -> tuple[list[Lesson], dict[str, KeptRecording]]:
    """The lessons of `decoded` recordings under the kept ones' own names and digests.

    By their ids, it also gives the kept ones with their languages and any teacher's words.
    """
    renamed = [
        x._replace(recording=sources[x.recording].name, digest=sources[x.recording].digest)
        for x in lessons
    ]
    learnt = (_as_learnt(sources[name], x, rate) for name, x in _by_recording(lessons).items())
    return renamed, {recording.id: recording for recording in learnt}


def _as_learnt(recording: KeptRecording, lessons: Sequence[Lesson], rate: int) -> KeptRecording:
    taught = recording.taught or tuple(
        TaughtSpan(x.span[0] / rate, x.span[1] / rate, x.clip.text) for x in lessons if x.by_teacher
    )
    language = lessons[0].clip.language or recording.language
    return replace(recording, language=language, taught=taught)


def _by_recording(lessons: Sequence[Lesson]) -> dict[str, list[Lesson]]:
    grouped: dict[str, list[Lesson]] = {}
    for lesson in lessons:
        grouped.setdefault(lesson.recording, []).append(lesson)
    return grouped
