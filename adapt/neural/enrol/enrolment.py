"""From one speaker's recordings to what a method makes of them, with a test of whether it helps."""

import shutil
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from torch import Tensor

from adapt.formats.checkpoint import stage_id
from adapt.misfits import UnusableSpeech
from adapt.neural.core.memory import require_memory
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.core.views import share_transposed
from adapt.neural.enrol import forecast
from adapt.neural.enrol.checks import fitting, with_speech
from adapt.neural.enrol.clips import Recording, digest_of
from adapt.neural.enrol.halves import mean_of_halves
from adapt.neural.enrol.languages import by_language, code_in
from adapt.neural.enrol.lessons import (
    Lesson,
    count_within,
    guessed,
    spoken_pieces,
    taught_lessons,
    unread_lessons,
    without_halts,
    written_lessons,
)
from adapt.neural.enrol.teacher import Teacher
from adapt.neural.enrol.trial import MOST_TESTED_SECONDS, Heard, Trial
from adapt.neural.enrol.verdict import Verdict
from adapt.neural.methods.interface import NetworkAdapter, NetworkState, seconds_of
from adapt.progress import Meter, unmetered
from adapt.settings import Decoding

_HELD_SHARE_WORTH_USING = 0.1
_PARTLY_LEARNT = "learnt from a part of the speech, since the training on all of it diverged"


@dataclass
class Enrolment:
    """Of one speaker: call `lessons`, and then `learn`."""

    stock: Network
    method: NetworkAdapter
    language: str | None = None  # None to detect it,
    usual_language: str | None = None  # with this one as a prior
    foundation: Speaker = STOCK  # what was learnt earlier, to start from
    unenrolled: Speaker = STOCK  # how they are heard on top of that, without this speech
    known: Collection[str] = ()  # digests of the recordings that the start has learnt
    teacher: Teacher | None = None
    verify: bool = True  # whether silence, and transcripts that do not fit, are left out
    judges: bool = True  # whether speech is held back, and a harmful result dropped
    folds: bool = (
        True  # whether only a centred prior's coefficients may stay apart from the weights
    )
    seconds: float | None = None  # of new speech, at most
    rounds: int = 1
    seed: int = 0
    clean: Callable[[Tensor], Tensor] | None = None  # the frontend that they will be heard through
    scratch: Path | None = None  # a folder in which the work keeps its place,
    start_id: str = ""  # for a `stock` and a `foundation` that hash to this
    meter: Meter = field(default_factory=lambda: Meter(None, None))

    def lessons(self, new: Sequence[Recording], kept: Sequence[Recording] = ()) -> list[Lesson]:
        """`kept` recordings were accepted before. One that is among the `new` is replaced by it."""
        digests, rate = {digest_of(recording.samples) for recording in new}, self.stock.rate
        self._plan(new, [recording for recording in kept if recording.digest not in digests])
        if self.scratch:  # It will hold weights, and a teacher's transcripts.
            self.scratch.mkdir(0o700, parents=True, exist_ok=True)
        lessons = self._new_lessons(without_halts(new, rate))
        accepted = {lesson.digest for lesson in lessons}
        kept = without_halts([x for x in kept if x.digest not in accepted], rate)
        if not (lessons := [*self._kept_lessons(kept), *lessons]):
            raise UnusableSpeech("none of the recordings can be learnt from")
        self.network.language = self.network.language or lessons[0].clip.language
        return lessons

    def learn(self, lessons: Sequence[Lesson]) -> tuple[NetworkState, Verdict]:
        lessons = list(map(self._as_heard, lessons))
        found = self._learn_and_test(lessons) if self.judges else (self._learn(lessons), Verdict())
        if self.scratch:
            shutil.rmtree(self.scratch, ignore_errors=True)
        return found

    def _plan(self, new: Sequence[Recording], kept: Sequence[Recording]) -> None:
        """Checks the memory, makes the network to learn on, and forecasts the time."""
        stock, method = self.stock, self.method

        def length_of(recordings: Sequence[Recording]) -> float:
            return sum(len(recording.samples) for recording in recordings) / stock.rate

        checked, total = length_of([x for x in new if x.text]), length_of([*new, *kept])
        typed = checked + length_of([x for x in kept if x.text or x.taught])
        require_memory(forecast.enrolment_bytes(stock, method, total), stock.device)
        view = stock.view(language=self.language, dtype=method.dtype_for(stock))
        share_transposed(view)
        self.network = view.as_speaker(self.foundation)
        listener = forecast.size_of(self.teacher.network if self.teacher else stock)
        listening = forecast.LISTENING * listener / forecast.size_of(stock)
        tested = total if self.teacher else typed
        held = tested if tested <= MOST_TESTED_SECONDS else MOST_TESTED_SECONDS / 2
        learning, averages = total * method.passes(total), bool(tested) and self._averages(total)
        costs = {
            "checking": checked * forecast.CHECKING * self.verify,
            "preparing": typed * forecast.STYLING + (total - typed) * listening,
            "testing": learning * bool(tested) + (2 + averages) * held * forecast.LISTENING,
            "learning": learning * (not averages),
        }
        self._shares = {stage: x / max(sum(costs.values()), 1e-9) for stage, x in costs.items()}
        if self.meter.is_watched:
            self.meter.expect(sum(costs.values()) * forecast.learning_time(self.network))

    def _new_lessons(self, recordings: Sequence[Recording]) -> list[Lesson]:
        """Also sets the network's language. That is the one of most of the new speech."""
        network, transcribed = self.network, sum(bool(x.text) for x in recordings)
        self.meter.begin("checking", self._shares["checking"])
        recordings = with_speech(recordings, network.rate) if self.verify else recordings
        groups = {self.language: list(recordings)}
        if self.language is None and recordings:
            groups = by_language(network, recordings, self.usual_language)
        network.language = next(iter(groups))
        if self.verify:
            codes = {recording.id: code for code, some in groups.items() for recording in some}
            unspoken = transcribed - sum(bool(recording.text) for recording in recordings)
            fit = {recording.id for recording in fitting(network, recordings, unspoken, codes)}
            groups = {code: [x for x in some if x.id in fit] for code, some in groups.items()}
        self.meter.begin("preparing", self._shares["preparing"])
        lessons = [x for code, some in groups.items() for x in self._lessons_in(code, some)]
        return lessons[: count_within([x.clip for x in lessons], self.seconds, network.rate)]

    def _kept_lessons(self, recordings: Sequence[Recording]) -> list[Lesson]:
        """In their order. They are not checked again."""
        network, groups = self.network, dict[str | None, list[Recording]]()
        for recording in recordings:
            code = code_in(network, recording.language) or self.language
            groups.setdefault(code, []).append(recording)
        if network.knows_languages and None in groups:
            for code, some in by_language(network, groups.pop(None), self.usual_language).items():
                groups.setdefault(code, []).extend(some)
        lessons = (x for code, some in groups.items() for x in self._lessons_in(code, some))
        order = {recording.id: place for place, recording in enumerate(recordings)}
        return sorted(lessons, key=lambda lesson: order[lesson.recording])

    def _lessons_in(self, language: str | None, recordings: Sequence[Recording]) -> list[Lesson]:
        network = self.network.view(language=language)
        untyped = [recording for recording in recordings if not recording.text]
        if not self.method.reads_words:
            lessons = unread_lessons(network, recordings)
        else:
            with unmetered():
                lessons = written_lessons(network, [x for x in recordings if x.text])
                lessons += taught_lessons(network, [x for x in untyped if x.taught])
            lessons += self._labelled(network, [x for x in untyped if not x.taught])
        return [x._replace(clip=replace(x.clip, language=language)) for x in lessons]

    def _labelled(self, network: Network, recordings: Sequence[Recording]) -> list[Lesson]:
        """Each later round guesses with what the round before it learnt."""
        if not (self.teacher or self.judges or self.method.reads_guesses):
            return unread_lessons(network, recordings)
        if not (pieces := spoken_pieces(network, recordings, self.verify)):
            return []
        if self.teacher is not None:
            return self.teacher.teach(network, pieces, self.scratch)
        lessons = guessed(network, STOCK, pieces, decoding := Decoding(guard=self.verify))
        for _ in range(self.rounds - 1):
            with unmetered():
                lessons = guessed(network, self._learn(lessons).speaker, pieces, decoding)
        return lessons

    def _as_heard(self, lesson: Lesson) -> Lesson:
        """A profile keeps the speech as it was recorded, and so can grow behind any frontend."""
        if self.clean is None:
            return lesson
        return lesson._replace(clip=replace(lesson.clip, samples=self.clean(lesson.clip.samples)))

    def _learn_and_test(self, lessons: Sequence[Lesson]) -> tuple[NetworkState, Verdict]:
        network, meter = self.network, self.meter
        trial = Trial.of(lessons, self.known, network.rate)
        decoding = Decoding(guard=self.verify or trial.evidence != "guesses")
        after, share, state = dict[int, Heard](), self._shares["testing"], None
        seconds = seconds_of([lesson.clip for lesson in lessons], network)
        may_average, by_fold = self._averages(seconds), list[NetworkState]()
        for number, fold in enumerate(trial.folds):
            meter.begin("testing", 0.7 * share / len(trial.folds))
            others = [lesson for index, lesson in enumerate(lessons) if index not in fold]
            by_fold.append(state := self._learn(others, self.seed + number * may_average))
            meter.begin("testing", 0.15 * share / len(trial.folds))
            after |= trial.hear(network, state.speaker, fold, decoding)
        if state is None:
            meter.begin("learning", self._shares["learning"])
            state = self._learn(lessons)
            if not (state.speaker and trial.tested):
                return state, Verdict()
            with unmetered():
                after = trial.hear(network, state.speaker, trial.tested, decoding)
        meter.begin("testing", 0.15 * share)
        before = trial.hear(network, self.unenrolled, trial.tested, decoding)
        verdict = trial.verdict(before, after, network.language)
        if may_average and len(by_fold) == 2 and all(map(_is_low_rank, by_fold)):
            halves = [half.speaker.changes for half in by_fold]
            with unmetered():
                return mean_of_halves(halves, seconds, trial, network, decoding, before, verdict)
        if verdict.outcome == "worse":
            return NetworkState.unadapted("it did harm", state.seconds), verdict
        if trial.folds and len(trial.folds[-1]) >= _HELD_SHARE_WORTH_USING * len(lessons):
            meter.begin("learning", self._shares["learning"])
            final = self._learn(lessons)  # The verdict has not heard this one.
            if trial.shows_divergence(network, final, before):
                return replace(state, fallback=state.fallback or _PARTLY_LEARNT), verdict
            return final, verdict
        return state, verdict

    def _averages(self, seconds: float) -> bool:
        """Past `MOST_TESTED_SECONDS` there are no halves."""
        return self.stock.defaults.averages_from <= seconds <= MOST_TESTED_SECONDS

    def _learn(self, lessons: Sequence[Lesson], seed: int | None = None) -> NetworkState:
        network, progress = self.network, None
        clips = [lesson.clip.to(network.device) for lesson in lessons]
        if self.scratch:
            speech = [(digest_of(x.samples), x.text, x.confidence, x.language) for x in clips]
            conditions = network.language, str(network.weight_dtype), self.method.settings()
            progress = self.scratch / stage_id("progress", speech, self.start_id, *conditions)
        state = self.method(network, clips, self.seed if seed is None else seed, progress)
        space = state.speaker.space
        return state.folded(network) if self.folds and space and not space.centred else state


def _is_low_rank(state: NetworkState) -> bool:
    speaker = state.speaker
    return bool(speaker.changes) and not (
        speaker.space or speaker.changes.replaced or state.fallback
    )
