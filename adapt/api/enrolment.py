"""One speaker's enrolment, from their recordings to a tested profile."""

import shutil
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from adapt.api import forecast
from adapt.api.clips import Recording
from adapt.api.kept_speech import KeptClip
from adapt.api.languages import by_language
from adapt.api.lessons import (
    Lesson,
    count_within,
    guessed,
    spoken_pieces,
    unread_lessons,
    written_lessons,
)
from adapt.api.profile import LearntRecording, Profile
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
from adapt.neural.core.network import Network, Voicing
from adapt.neural.memory import require_memory
from adapt.neural.methods.interface import NetworkAdapter, NetworkState, seconds_of
from adapt.progress import Meter, unmetered
from adapt.settings import Decoding

_HELD_SHARE_WORTH_USING = 0.1
_MOST_PROPOSED = 50


@dataclass
class Enrolment:
    """An earlier profile that kept its speech is made anew, from that and the new recordings.

    One that did not is the start from which the new recordings are learnt.
    """

    stock: Network
    method: NetworkAdapter
    earlier: Profile  # an empty one, for a new speaker
    meter: Meter
    language: str | None
    known: Collection[str]  # digests of the recordings that the stock model itself has learnt
    teacher: Network | None = None
    teacher_id: str = ""
    verify: bool = True
    seconds: float | None = None
    rounds: int = 1
    scratch: Path | None = None
    unenrolled: Voicing | None = None  # how a centred prior hears the speaker without this speech
    frontend: Frontend | None = None  # through which the speaker will be transcribed

    def run(self, recordings: Sequence[Recording]) -> Profile:
        earlier, rate = self.earlier, self.stock.rate
        given = {digest_of(own.samples): own for own in recordings}
        # A recording that comes again replaces its earlier self, unless it lost its transcript.
        typed = {x.digest for x in earlier._speech if x.confidence is None and not x.by_teacher}
        given = {key: own for key, own in given.items() if own.text or key not in typed}
        kept = [clip for clip in earlier._speech if clip.digest not in given]
        old = [clip.lesson(rate) for clip in kept]
        self._plan([*given.values()], seconds_of([own.clip for own in old], self.stock))
        new = self._lessons([*given.values()])
        if not (lessons := [*old, *new]):
            raise AdaptError("none of the recordings can be learnt from")
        self.network.language = self.network.language or lessons[0].clip.language
        state, verdict = self._learn_and_test(list(map(self._as_heard, lessons)))
        speech = *kept, *(KeptClip.of(own, rate) for own in new)
        if self.scratch:
            shutil.rmtree(self.scratch, ignore_errors=True)
        return self._profile(state, verdict, lessons, speech)

    def _plan(self, recordings: Sequence[Recording], old_seconds: float) -> None:
        """Checks the memory, makes the network to learn on, and forecasts the time."""
        stock, method = self.stock, self.method
        typed = sum(len(own.samples) for own in recordings if own.text) / stock.rate
        untyped = sum(len(own.samples) for own in recordings if not own.text) / stock.rate
        total = typed + untyped + old_seconds
        require_memory(forecast.enrolment_bytes(stock, method, total), stock.device)
        self.network = stock.view(language=self.language, dtype=method.dtype_for(stock))
        self.earlier._foundation.fold_into(self.network.model)
        listener = forecast.size_of(self.teacher) / forecast.size_of(stock) if self.teacher else 1
        tested = total if self.teacher else total - untyped
        held = tested if tested <= MOST_TESTED_SECONDS else MOST_TESTED_SECONDS / 2
        learning = total * method.passes(total)
        costs = {
            "checking": typed * forecast.CHECKING * self.verify,
            "preparing": typed * forecast.STYLING + untyped * forecast.LISTENING * listener,
            "testing": learning * bool(tested) + 2 * held * forecast.LISTENING,
            "learning": learning,
        }
        self.shares = {
            stage: cost / max(sum(costs.values()), 1e-9) for stage, cost in costs.items()
        }
        if self.meter.is_watched:
            self.meter.expect(sum(costs.values()) * forecast.learning_time(self.network))

    def _lessons(self, recordings: Sequence[Recording]) -> list[Lesson]:
        """Also sets the network's language. That is the one of most of the new speech."""
        network, given = self.network, sum(bool(own.text) for own in recordings)
        self.meter.begin("checking", self.shares["checking"])
        recordings = with_speech(recordings, network.rate) if self.verify else recordings
        groups = {self.language: list(recordings)}
        if self.language is None and recordings:
            groups = by_language(network, recordings)
        network.language = next(iter(groups))
        if self.verify:
            codes = {own.id: code for code, some in groups.items() for own in some}
            unspoken = given - sum(bool(own.text) for own in recordings)
            kept = {own.id for own in fitting(network, recordings, unspoken, codes)}
            groups = {code: [x for x in some if x.id in kept] for code, some in groups.items()}
        self.meter.begin("preparing", self.shares["preparing"])
        lessons = []
        for code, some in groups.items():
            for own in self._lessons_of(network.view(language=code), some):
                lessons.append(own._replace(clip=replace(own.clip, language=code)))
        return lessons[: count_within([own.clip for own in lessons], self.seconds, network.rate)]

    def _lessons_of(self, network: Network, recordings: Sequence[Recording]) -> list[Lesson]:
        if not self.method.reads_words:
            return unread_lessons(network, recordings)
        with unmetered():
            written = written_lessons(network, [own for own in recordings if own.text])
        return written + self._labelled(network, [own for own in recordings if not own.text])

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
        trial = Trial.of(lessons, {*self.known, *self.earlier._forgotten}, network.rate)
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
            start = (
                self.earlier.base_id,
                bool(self.earlier._foundation) and self.earlier._weights_digest,
            )
            conditions = self.network.language, str(self.network.dtype), self.method.settings()
            progress = self.scratch / stage_id("training", speech, *map(str, start), *conditions)
        return self.method(self.network, clips, 0, progress)

    def _profile(
        self,
        state: NetworkState,
        verdict: Verdict,
        lessons: Sequence[Lesson],
        speech: tuple[KeptClip, ...],
    ) -> Profile:
        earlier, amounts = self.earlier, Counter[tuple[str, str]]()
        for own in lessons:
            amounts[own.recording, own.digest] += len(own.clip.samples)
        learnt = {key[1]: LearntRecording(*key, x / self.stock.rate) for key, x in amounts.items()}
        forgotten = [
            x
            for x in earlier.recordings
            if x.digest in earlier._forgotten and x.digest not in learnt
        ]
        languages = list({own.clip.language or self.network.language for own in lessons})
        coefficients, changes = state.parts or (None, state.changes)
        if not state.changes:
            coefficients, changes = earlier._coefficients, earlier._learnt
        tested = ((x.said, x.before) for x in verdict.sentences if verdict.evidence != "guesses")
        return replace(
            earlier,
            language=None if languages[1:] else self.network.language,
            method=self.method.name,
            seconds=state.seconds + sum(own.seconds for own in forgotten),
            recordings=(*forgotten, *learnt.values()),
            verdict=verdict,
            proposed_words=tuple(missed_words(tested, self.stock.is_rare)[:_MOST_PROPOSED]),
            fallback=state.fallback,
            _learnt=changes.map(lambda tensor: tensor.float().cpu()),
            _coefficients=None if coefficients is None else coefficients.float().cpu(),
            _speech=speech,
        )
