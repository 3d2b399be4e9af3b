"""One speaker's enrolment, from their recordings to a tested profile."""

import shutil
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from adapt.api import forecast
from adapt.api.clips import Recording
from adapt.api.kept_speech import as_learnt_from, decoded, kept_recordings, taught_lessons
from adapt.api.languages import by_language, code_in
from adapt.api.lessons import (
    Lesson,
    count_within,
    guessed,
    spoken_pieces,
    unread_lessons,
    without_halts,
    written_lessons,
)
from adapt.api.profiles.given import Given, KeptRecording, TaughtSpan
from adapt.api.profiles.learnt import Learnt, LearntRecording
from adapt.api.proposals import missed_words
from adapt.api.recordings import digest_of, fitting, with_speech
from adapt.api.teacher import taught
from adapt.api.trial import MOST_TESTED_SECONDS, Hearing, Trial
from adapt.api.verdict import Verdict
from adapt.errors import AdaptError
from adapt.formats.checkpoint import stage_id
from adapt.frontend import Frontend
from adapt.neural.cleaning import cleaned
from adapt.neural.core.changes import NO_CHANGES
from adapt.neural.core.memory import require_memory
from adapt.neural.core.network import Network, Voicing
from adapt.neural.methods.interface import NetworkAdapter, NetworkState
from adapt.progress import Meter, unmetered
from adapt.settings import Decoding

_HELD_SHARE_WORTH_USING = 0.1
_MOST_PROPOSED = 50
_USUAL_SHARE = 0.8  # of the speech, from which a language is the profile's


@dataclass
class Enrolment:
    """What was learnt before is made anew, from the kept recordings and the new ones.

    Only what was learnt from speech that is no longer kept stays, as the start.
    """

    stock: Network
    method: NetworkAdapter
    given: Given
    earlier: Learnt  # a blank one, for a new speaker or a new model
    meter: Meter
    language: str | None  # None to detect it, with that of `earlier` as a prior
    known: Collection[str]  # digests of the recordings that the stock model itself has learnt
    teacher: Network | None = None
    teacher_id: str = ""
    verify: bool = True
    seconds: float | None = None
    rounds: int = 1
    scratch: Path | None = None
    unenrolled: Voicing | None = None  # how a centred prior hears the speaker without this speech
    frontend: Frontend | None = None  # through which the speaker will be transcribed

    def run(self, recordings: Sequence[Recording]) -> tuple[Given, Learnt]:
        """A recording that comes again replaces its earlier self, once it is accepted."""
        rate, digests = self.stock.rate, {recording.digest for recording in self.given.recordings}
        recordings = [x for x in recordings if x.text or digest_of(x.samples) not in digests]
        self._plan(recordings)
        if self.scratch:  # It will hold weights, and a teacher's transcripts.
            self.scratch.mkdir(0o700, parents=True, exist_ok=True)
        new = self._new_lessons(without_halts(recordings, rate))
        accepted = kept_recordings(recordings, new, rate)
        given = self.given.with_recordings(accepted)
        earlier = [recording for recording in given.recordings if recording not in accepted]
        old, relearnt = self._old_lessons(earlier)
        if not (lessons := [*old, *new]):
            raise AdaptError("none of the recordings can be learnt from")
        self.network.language = self.network.language or lessons[0].clip.language
        state, verdict = self._learn_and_test(list(map(self._as_heard, lessons)))
        if self.scratch:
            shutil.rmtree(self.scratch, ignore_errors=True)
        given = replace(given, recordings=tuple(relearnt.get(x.id, x) for x in given.recordings))
        return given, self._learnt(state, verdict, lessons)

    def _plan(self, recordings: Sequence[Recording]) -> None:
        """Checks the memory, makes the network to learn on, and forecasts the time."""
        stock, method = self.stock, self.method
        digests = {digest_of(recording.samples) for recording in recordings}
        kept = [x for x in self.given.recordings if x.digest not in digests]
        checked = sum(len(x.samples) for x in recordings if x.text) / stock.rate
        typed = checked + sum(x.seconds for x in kept if x.text or x.taught)
        untyped = sum(len(x.samples) for x in recordings if not x.text) / stock.rate
        untyped += sum(x.seconds for x in kept if not (x.text or x.taught))
        total = typed + untyped
        require_memory(forecast.enrolment_bytes(stock, method, total), stock.device)
        self.network = stock.view(language=self.language, dtype=method.dtype_for(stock))
        self.earlier.weights.foundation.fold_into(self.network.model)
        listener = forecast.size_of(self.teacher) / forecast.size_of(stock) if self.teacher else 1
        tested = total if self.teacher else total - untyped
        held = tested if tested <= MOST_TESTED_SECONDS else MOST_TESTED_SECONDS / 2
        learning = total * method.passes(total)
        costs = {
            "checking": checked * forecast.CHECKING * self.verify,
            "preparing": typed * forecast.STYLING + untyped * forecast.LISTENING * listener,
            "testing": learning * bool(tested) + 2 * held * forecast.LISTENING,
            "learning": learning,
        }
        self.shares = {
            stage: cost / max(sum(costs.values()), 1e-9) for stage, cost in costs.items()
        }
        if self.meter.is_watched:
            self.meter.expect(sum(costs.values()) * forecast.learning_time(self.network))

    def _new_lessons(self, recordings: Sequence[Recording]) -> list[Lesson]:
        """Also sets the network's language. That is the one of most of the new speech."""
        network, given = self.network, sum(bool(own.text) for own in recordings)
        self.meter.begin("checking", self.shares["checking"])
        recordings = with_speech(recordings, network.rate) if self.verify else recordings
        groups = {self.language: list(recordings)}
        if self.language is None and recordings:
            groups = by_language(network, recordings, self.earlier.language)
        network.language = next(iter(groups))
        if self.verify:
            codes = {own.id: code for code, some in groups.items() for own in some}
            unspoken = given - sum(bool(own.text) for own in recordings)
            kept = {own.id for own in fitting(network, recordings, unspoken, codes)}
            groups = {code: [x for x in some if x.id in kept] for code, some in groups.items()}
        self.meter.begin("preparing", self.shares["preparing"])
        lessons = [x for code, some in groups.items() for x in self._lessons_in(code, some, {})]
        return lessons[: count_within([own.clip for own in lessons], self.seconds, network.rate)]

    def _old_lessons(
        self, kept: Sequence[KeptRecording]
    ) -> tuple[list[Lesson], dict[str, KeptRecording]]:
        """Of recordings that were accepted before, and so are not checked again.

        By their ids, it also gives the recordings with their languages and any teacher's words.
        """
        network, (recordings, sources) = self.network, decoded(kept, self.stock.rate)
        groups: dict[str | None, list[Recording]] = {}
        for recording in without_halts(recordings, network.rate):
            code = code_in(network, sources[recording.id].language) or self.language
            groups.setdefault(code, []).append(recording)
        if network.knows_languages and None in groups:
            for code, some in by_language(network, groups.pop(None), self.earlier.language).items():
                groups.setdefault(code, []).extend(some)
        spans = {name: source.taught for name, source in sources.items() if source.taught}
        lessons = [x for code, some in groups.items() for x in self._lessons_in(code, some, spans)]
        order = {name: place for place, name in enumerate(sources)}
        lessons.sort(key=lambda lesson: order[lesson.recording])
        return as_learnt_from(lessons, sources, network.rate)

    def _lessons_in(
        self,
        language: str | None,
        recordings: Sequence[Recording],
        spans: Mapping[str, Sequence[TaughtSpan]],
    ) -> list[Lesson]:
        """`spans` has the words that a teacher gave earlier, by the recordings' names."""
        network, untyped = (
            self.network.view(language=language),
            [x for x in recordings if not x.text],
        )
        if self.method.reads_words:
            with unmetered():
                lessons = written_lessons(network, [x for x in recordings if x.text])
                lessons += taught_lessons(network, [x for x in untyped if x.id in spans], spans)
            lessons += self._labelled(network, [x for x in untyped if x.id not in spans])
        else:
            lessons = unread_lessons(network, recordings)
        return [x._replace(clip=replace(x.clip, language=language)) for x in lessons]

    def _labelled(self, network: Network, recordings: Sequence[Recording]) -> list[Lesson]:
        """Each later round guesses with what the round before it learnt."""
        teacher, decoding = self.teacher, Decoding(guard=self.verify)
        if not (pieces := spoken_pieces(network, recordings, self.verify)):
            return []
        if teacher is not None:
            named = teacher.language_code(network.language) if network.language else None
            return taught(
                network, teacher.view(language=named), self.teacher_id, pieces, self.scratch
            )
        lessons = guessed(network, pieces, decoding)
        for _ in range(self.rounds - 1):
            with unmetered():
                lessons = guessed(network.view(self._learn(lessons).changes), pieces, decoding)
        return lessons

    def _as_heard(self, lesson: Lesson) -> Lesson:
        """The profile keeps the speech as it was recorded, and so can grow behind any frontend."""
        if self.frontend is None:
            return lesson
        samples = cleaned(lesson.clip.samples.to(self.network.device), self.frontend)
        return lesson._replace(clip=replace(lesson.clip, samples=samples.to(lesson.clip.samples)))

    def _learn_and_test(self, lessons: Sequence[Lesson]) -> tuple[NetworkState, Verdict]:
        network, meter = self.network, self.meter
        trial = Trial.of(lessons, {*self.known, *self.earlier.forgotten}, network.rate)
        decoding = Decoding(guard=self.verify or trial.evidence != "guesses")
        after, share, state = dict[int, Hearing](), self.shares["testing"], None
        for fold in trial.folds:
            meter.begin("testing", 0.7 * share / len(trial.folds))
            state = self._learn([own for index, own in enumerate(lessons) if index not in fold])
            meter.begin("testing", 0.15 * share / len(trial.folds))
            after |= trial.hear(network.view(state.changes), fold, decoding)
        if state is None:
            meter.begin("learning", self.shares["learning"])
            state = self._learn(lessons)
            if not (state.changes and trial.tested):
                return state, Verdict()
            with unmetered():
                after = trial.hear(network.view(state.changes), trial.tested, decoding)
        meter.begin("testing", 0.15 * share)
        before = trial.hear(network, trial.tested, decoding, self.unenrolled)
        verdict = trial.verdict(before, after, network.language)
        if verdict.outcome == "worse":
            return NetworkState(NO_CHANGES, state.seconds, "not adapted: it did harm"), verdict
        if trial.folds and len(trial.folds[-1]) >= _HELD_SHARE_WORTH_USING * len(lessons):
            meter.begin("learning", self.shares["learning"])
            state = self._learn(lessons)
        return state, verdict

    def _learn(self, lessons: Sequence[Lesson]) -> NetworkState:
        clips, progress = [own.clip.to(self.network.device) for own in lessons], None
        if self.scratch:
            speech = [
                (digest_of(own.samples), own.text, own.confidence, own.language) for own in clips
            ]
            start = self.earlier.base_id, self.earlier.weights.foundation_alone().digest
            conditions = self.network.language, str(self.network.dtype), self.method.settings()
            progress = self.scratch / stage_id("training", speech, *start, *conditions)
        return self.method(self.network, clips, 0, progress)

    def _learnt(self, state: NetworkState, verdict: Verdict, lessons: Sequence[Lesson]) -> Learnt:
        earlier, amounts = self.earlier, Counter[tuple[str, str]]()
        for lesson in lessons:
            amounts[lesson.recording, lesson.digest] += len(lesson.clip.samples)
        learnt = {key[1]: LearntRecording(*key, x / self.stock.rate) for key, x in amounts.items()}
        unkept = [x for x in earlier.recordings if x.digest not in learnt]
        weights = earlier.weights
        if state.changes:
            coefficients, changes = state.parts or (None, state.changes)
            weights = replace(
                weights,
                tuned=changes.map(lambda tensor: tensor.float().cpu()),
                coefficients=None if coefficients is None else coefficients.float().cpu(),
            )
            unkept = [recording for recording in unkept if recording.digest in earlier.forgotten]
        languages = Counter[str | None]()
        for lesson in lessons:
            languages[lesson.clip.language or self.network.language] += len(lesson.clip.samples)
        ((usual, amount),) = languages.most_common(1)
        tested = ((x.said, x.before) for x in verdict.sentences if verdict.evidence != "guesses")
        return replace(
            earlier,
            language=usual if amount >= _USUAL_SHARE * languages.total() else None,
            is_language_named=earlier.is_language_named and len(languages) == 1,
            method=self.method.name,
            seconds=state.seconds + sum(recording.seconds for recording in unkept),
            recordings=(*unkept, *learnt.values()),
            verdict=verdict,
            proposed_words=tuple(missed_words(tested, self.stock.is_ordinary)[:_MOST_PROPOSED]),
            fallback=state.fallback,
            weights=weights,
        )
