"""What an enrolment adds to a profile."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import accumulate
from os import PathLike
from typing import Any, NamedTuple

from adapt.api.documents import Files, read_documents
from adapt.api.kept_speech import as_learnt, decoded, newly_kept
from adapt.api.loaded import Loaded
from adapt.api.profile import Profile
from adapt.api.profiles.contents import Contents
from adapt.api.profiles.given import Given
from adapt.api.profiles.learnt import Learnt, LearntRecording
from adapt.api.proposals import missed_words
from adapt.api.recordings import read_recordings
from adapt.api.wordings import texts_of
from adapt.errors import AdaptError
from adapt.formats.word_lists import entries_of
from adapt.neural.enrol.clips import Recording, digest_of
from adapt.neural.enrol.enrolment import Enrolment
from adapt.neural.enrol.languages import code_in
from adapt.neural.enrol.lessons import Lesson, without_halts
from adapt.neural.enrol.teacher import Teacher
from adapt.neural.enrol.verdict import Verdict
from adapt.neural.enrol.writing_trial import TESTED_SECONDS, writing_test
from adapt.neural.methods.interface import NetworkAdapter, NetworkState
from adapt.progress import unmetered
from adapt.settings import EntropySettings, TuningSettings

_MOST_PROPOSED = 50
_USUAL_SHARE = 0.8  # of the speech, from which a language is the profile's


class Additions(NamedTuple):
    """As `Model.enroll` takes them."""

    speech: Any
    words: Iterable[str] | str | PathLike[str] | None
    writing: Files | None
    language: str | None


def enrolled(
    model: Loaded,
    profile: Profile | None,
    additions: Additions,
    method: TuningSettings | EntropySettings | NetworkAdapter | None,
    load_teacher: Callable[[], Teacher | None],
    **options: Any,
) -> tuple[Contents, Learnt]:
    """What the speaker has now given, and what the `model` has learnt of it.

    The `options` are the `Enrolment`'s.
    """
    speech, words, writing, language = additions
    contents = profile._contents if profile else Contents(Given(), (model.blank(None),))
    added = map(str, entries_of(() if words is None else words))
    contents = contents.with_words([*contents.given.words, *added])
    if writing is not None:
        contents = contents.with_given(contents.given.with_documents(read_documents(writing)))
    earlier = contents.learnt_for(model.source.identity) or model.blank(profile)
    learnt = replace(model.in_language(language, earlier), revision=model.source.folder.revision)
    given, recordings = contents.given, read_recordings(speech, model.network.rate)
    only_adds = words is not None or writing is not None
    relearns = not (recordings or (only_adds and model.accepts(profile)))
    if relearns and not given.recordings:
        model.learnt_in(profile)
        raise AdaptError("there is no speech to enrol on")
    if relearns and language:
        unlabelled = (replace(recording, language=None) for recording in given.recordings)
        given = replace(given, recordings=tuple(unlabelled))
    if recordings or relearns:
        has_texts = [*(x.text for x in recordings), *(x.text or x.taught for x in given.recordings)]
        teacher = None if all(has_texts) else load_teacher()
        enrolment = model.enrolment(method, learnt, teacher=teacher, **options)
        given, learnt = _grown(given, learnt, recordings, enrolment)
    if given.documents and (recordings or relearns or writing is not None):
        with unmetered():
            learnt = _with_writing_tested(given, learnt, model)
    return replace(contents, given=given), learnt


def _grown(
    given: Given, earlier: Learnt, recordings: Sequence[Recording], enrolment: Enrolment
) -> tuple[Given, Learnt]:
    """What was learnt before is made anew, from the kept recordings and the new ones.

    Only what was learnt from speech that is no longer kept stays, as the start. A recording that
    comes again replaces its earlier self, once it is accepted.
    """
    rate, digests = enrolment.stock.rate, {recording.digest for recording in given.recordings}
    new = [x for x in recordings if x.text or digest_of(x.samples) not in digests]
    old, sources = decoded(given.recordings, rate, {recording.id for recording in new})
    lessons, by_recording = enrolment.lessons(new, old), dict[str, list[Lesson]]()
    for lesson in lessons:
        by_recording.setdefault(lesson.recording, []).append(lesson)
    relearnt = {x.id: as_learnt(x, by_recording.get(name, []), rate) for name, x in sources.items()}
    given = replace(given, recordings=tuple(relearnt.get(x.id, x) for x in given.recordings))
    accepted = [newly_kept(x, by_recording[x.id], rate) for x in new if x.id in by_recording]
    names = {name: source.name for name, source in sources.items()}
    lessons = [x._replace(recording=names.get(x.recording, x.recording)) for x in lessons]
    learnt = _learnt(earlier, enrolment, lessons, *enrolment.learn(lessons))
    return given.with_recordings(accepted), learnt


def _learnt(
    earlier: Learnt,
    enrolment: Enrolment,
    lessons: Sequence[Lesson],
    state: NetworkState,
    verdict: Verdict,
) -> Learnt:
    network = enrolment.network
    amounts = Counter[tuple[str, str]]()
    languages = Counter[str | None]()
    for lesson in lessons:
        amounts[lesson.recording, lesson.digest] += len(lesson.clip.samples)
        languages[lesson.clip.language or network.language] += len(lesson.clip.samples)
    learnt = {key[1]: LearntRecording(*key, x / network.rate) for key, x in amounts.items()}
    unkept, weights = [x for x in earlier.recordings if x.digest not in learnt], earlier.weights
    if speaker := state.speaker:
        weights = replace(
            weights,
            tuned=speaker.changes.map(lambda tensor: tensor.float().cpu()),
            coefficients=None
            if speaker.coefficients is None
            else speaker.coefficients[0].float().cpu(),
        )
        unkept = [recording for recording in unkept if recording.digest in earlier.forgotten]
    ((usual, amount),) = languages.most_common(1)
    tested = ((x.said, x.before) for x in verdict.sentences if verdict.evidence != "guesses")
    return replace(
        earlier,
        language=usual if amount >= _USUAL_SHARE * languages.total() else None,
        is_language_named=earlier.is_language_named and len(languages) == 1,
        method=enrolment.method.name,
        seconds=state.seconds + sum(recording.seconds for recording in unkept),
        recordings=(*unkept, *learnt.values()),
        verdict=verdict,
        proposed_words=tuple(missed_words(tested, network.vocabulary.is_ordinary)[:_MOST_PROPOSED]),
        fallback=state.fallback,
        weights=weights,
    )


def _with_writing_tested(given: Given, learnt: Learnt, model: Loaded) -> Learnt:
    """On the latest of the kept recordings that have transcripts."""
    typed = [recording for recording in reversed(given.recordings) if recording.text]
    starts = accumulate((recording.seconds for recording in typed), initial=0.0)
    chosen = [x for x, start in zip(typed, starts, strict=False) if start < TESTED_SECONDS]
    network = model.network.view(language=learnt.language)
    recordings = [
        x._replace(samples=model.cleaned(x.samples), language=code_in(network, x.language))
        for x in without_halts(decoded(chosen, network.rate, ())[0], network.rate)
    ]
    test = writing_test(network, recordings, texts_of(given.documents))
    test = test and replace(test, documents=given.writing_digest)
    return replace(learnt, verdict=replace(learnt.verdict, writing=test))
