"""Between the recordings that a profile keeps and those that an enrolment takes."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from adapt.api.audio import sound_of
from adapt.api.profiles.given import RATE, FreshAudio, KeptRecording
from adapt.api.profiles.stored_file import StoredFile
from adapt.errors import AdaptError, warn_of_failures
from adapt.neural.enrol.clips import Recording, TaughtSpan, digest_of
from adapt.neural.enrol.lessons import Lesson
from adapt.progress import advance


def newly_kept(recording: Recording, lessons: Sequence[Lesson], rate: int) -> KeptRecording:
    """One that gave these lessons. It is kept whole, as it was given."""
    name, samples, text, *_ = recording
    facts = name, text or None, len(samples) / rate, lessons[0].digest
    return as_learnt(KeptRecording(*facts, FreshAudio(samples, rate)), lessons, rate)


def as_sent(content: bytes, name: str, text: str | None) -> KeptRecording:
    """An audio file that is kept as it came, before any model has learnt from it."""
    if not len(samples := sound_of(content, name).speech(RATE)):
        raise AdaptError(f"{name} is empty")
    audio = StoredFile.of(bytes(content), ".audio")
    return KeptRecording(name, text, len(samples) / RATE, digest_of(samples), audio)


def decoded(
    kept: Sequence[KeptRecording], rate: int, taken: Collection[str]
) -> tuple[list[Recording], dict[str, KeptRecording]]:
    """They get names that are not `taken`, by which the second result has the kept ones.

    Of several copies of one recording, the last with a transcript counts.
    """
    ranked = sorted(kept, key=lambda recording: bool(recording.text))
    chosen = {(x.digest, x.piece): x for x in ranked}
    recordings, sources, failures = [], dict[str, KeptRecording](), {}
    for number, source in enumerate(kept, 1):
        advance()
        if chosen[source.digest, source.piece] is source:
            name = source.name
            while name in sources or name in taken:
                name += f" ({number})"
            try:
                samples = sound_of(source.audio.stored.content, name).speech(rate)
            except AdaptError as error:
                failures[name] = str(error)
                continue
            known = source.text or "", source.digest, source.language, source.taught
            recordings.append(Recording(name, samples, *known))
            sources[name] = source
    warn_of_failures("Left out", failures)
    return recordings, sources


def as_learnt(recording: KeptRecording, lessons: Sequence[Lesson], rate: int) -> KeptRecording:
    """With the language of its `lessons`, and any words that a teacher gave them."""
    taught = recording.taught or tuple(
        TaughtSpan(x.span[0] / rate, x.span[1] / rate, x.clip.text) for x in lessons if x.by_teacher
    )
    language = next((lesson.clip.language for lesson in lessons), None) or recording.language
    return replace(recording, language=language, taught=taught)
