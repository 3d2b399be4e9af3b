"""From windows of speech to their guesses: in which language each is heard, and how often."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from adapt.neural.audio import second_hearing
from adapt.neural.audio.speech_window import SpeechWindow
from adapt.neural.core.network import Lead, Network, Query
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.search.results import Guess
from adapt.neural.search.scorers import Scorer
from adapt.neural.stream import Reader, SpeechStream
from adapt.neural.wording.one_language import drift_of, scorers_against
from adapt.neural.wording.preferences import Wording
from adapt.settings import Decoding

_MOST_ROUNDS = 5
_SURER_THAN_STOCK = 1.07  # times, token for token
# A window keeps another language than its recording's only if it is this sure, and this long.
_SURE_LANGUAGE, _LANGUAGE_SECONDS = 0.9, 2.0
_PAUSE_BETWEEN_LANGUAGES = 1.0  # seconds
# To displace a usual language, another needs these log-odds by its sound. The gain in the mean
# log-probability of its tokens counts towards them, so many times; an accent brings none.
_ODDS_TO_TRY, _ODDS_TO_LEAVE, _WEIGHT_OF_WORDS = -1.0, 2.5, 6.0


class Job(NamedTuple):
    """A recording, and how to hear it."""

    read: Reader
    language: str | None = None  # None to detect it, window by window
    speaker: Speaker = STOCK
    wording: Wording = Wording()
    # A speaker who was learnt in one language hears it too often, so the stock model detects it.
    detects_as_stock: bool = False
    may_leave_language: bool = False  # whether `language` is only the speaker's usual one
    translates: bool = False  # into English


@dataclass
class Pending:
    """A window of one of the jobs."""

    stream: SpeechStream
    job: Job
    window: SpeechWindow
    language: str | None
    guess: Guess = Guess("", 0.0)  # noqa: RUF009
    scorers: tuple[Scorer, ...] = ()  # beside the job's
    lead: Lead = Lead()  # noqa: RUF009

    def of_part(self, part: SpeechWindow) -> "Pending":
        language = self.guess.language or self.language
        return Pending(self.stream, self.job, part, language, scorers=self.scorers)


@dataclass(frozen=True)
class Hearing:
    network: Network
    decoding: Decoding

    def __call__(self, windows: Sequence[Pending]) -> list[Pending]:
        """They come back with their guesses, perhaps in parts. Their streams note the languages."""
        windows = [part for pending in windows for part in self._of_one_language(pending)]
        self._recognise(windows)
        self._leave_usual_languages(windows)
        self._recognise(self._in_doubtful_languages(windows))
        self._recognise(self._held_to_their_languages(windows))
        if not (self.decoding.guard and self.network.may_skip):
            return windows
        # The times of a translation's words do not show which speech it has passed over.
        done = [pending for pending in windows if pending.job.translates]
        windows = [pending for pending in windows if not pending.job.translates]
        for _ in range(_MOST_ROUNDS):
            finished, windows = self._hear_again(windows)
            done += finished
        return done + windows

    def mended(self, pending: Pending) -> Guess:
        """Its guess, in the speaker's spelling and with their corrections."""
        words = pending.job.wording.mended(pending.guess.words, partial(self.costs, pending))
        return pending.guess._replace(words=tuple(words))

    def costs(self, pending: Pending, texts: Sequence[str]) -> list[float]:
        """The negative log-likelihood of each text for a window that has been heard."""
        samples, language = pending.window.samples, pending.guess.language or pending.language
        speaker = self.network.speaker_in(pending.job.speaker, samples, language)
        view = self.network.view(language=language).as_speaker(speaker)
        spelt = [view.vocabulary.spelt(text) or "" for text in texts]
        return view.text_costs(samples.to(view.device), spelt).tolist()

    def _recognise(self, windows: Sequence[Pending]) -> None:
        network = self.network

        def detects_first(job: Job) -> bool:
            space = job.speaker.space  # A centred one needs each window's language.
            return job.detects_as_stock or bool(space and space.centred and network.knows_languages)

        def query_of(pending: Pending) -> Query:
            job, samples, language = pending.job, pending.window.samples, pending.language
            speaker = network.speaker_in(job.speaker, samples, language)
            scorers = *job.wording.scorers, *pending.scorers
            return Query(samples, language, speaker, scorers, job.translates, pending.lead)

        if not windows:
            return
        undecided = [x for x in windows if x.language is None and detects_first(x.job)]
        unchanged = [Query(pending.window.samples) for pending in undecided]
        greedy = replace(self.decoding, beams=1)
        detected = network.recognise(unchanged, greedy, timed=False) if undecided else []
        for pending, guess in zip(undecided, detected, strict=True):
            pending.language = guess.language
        guesses = self._guesses(list(map(query_of, windows)))
        for pending, guess in zip(windows, guesses, strict=True):
            pending.guess = guess
        for pending, guess in zip(undecided, detected, strict=True):
            pending.guess = pending.guess._replace(language_confidence=guess.language_confidence)

    def _guesses(self, queries: Sequence[Query]) -> list[Guess]:
        """A prior for everyone harms speech that is unlike its own, and is then hardly surer.

        So the stock network hears those windows too, and its words stand unless they are clearly
        the less sure. A speaker who was tuned on top of the prior has had a verdict instead.
        """
        guesses = self.network.recognise(queries, self.decoding, timed=True)
        moved = [n for n, x in enumerate(queries) if x.speaker.space and x.speaker.space.centred]
        unmoved = [queries[index]._replace(speaker=STOCK) for index in moved]
        stock = self.network.recognise(unmoved, self.decoding, timed=True) if moved else []
        for index, guess in zip(moved, stock, strict=True):
            if guesses[index].confidence < _SURER_THAN_STOCK * guess.confidence:
                guesses[index] = guess
        return guesses

    def _of_one_language(self, pending: Pending) -> list[Pending]:
        """The window, cut at those of its long pauses at which the language surely changes."""
        window, rate = pending.window, self.network.rate
        is_open = pending.language is None or pending.job.may_leave_language
        times = [x.at for x in window.skips if x.seconds >= _PAUSE_BETWEEN_LANGUAGES]
        parts = zip([0.0, *times], window.parts(times, rate), strict=False)
        long = [(time, x) for time, x in parts if x.speech_seconds() >= _LANGUAGE_SECONDS]
        if not (is_open and self.network.knows_languages and long[1:]):
            return [pending]
        chances = ((time, self.network.language_chances(x.samples)) for time, x in long)
        sure = [(time, code) for time, x in chances for code in x if x[code] >= 0.6]
        changes = [time for (_, before), (time, after) in pairwise(sure) if before != after]
        return [pending.of_part(part) for part in window.parts(changes, rate)]

    def _leave_usual_languages(self, windows: Sequence[Pending]) -> None:
        """A window that may be in another language is heard in that too, and keeps the better."""
        trials = []
        for pending in (x for x in windows if x.job.may_leave_language and x.guess.languages):
            chances = dict(pending.guess.languages)
            usual = max(chances.pop(pending.language or "", 0.0), 1e-9)
            pending.guess = pending.guess._replace(language_confidence=usual)
            likeliest = max(chances, key=chances.__getitem__, default=None)
            if (
                likeliest
                and (odds := math.log(max(chances[likeliest], 1e-30) / usual)) > _ODDS_TO_TRY
            ):
                trials.append(
                    (pending, replace(pending, language=likeliest), odds, chances[likeliest])
                )
        self._recognise([other for _, other, *_ in trials])
        for pending, other, odds, chance in trials:
            ours, theirs = (math.log(max(x.guess.confidence, 0.01)) for x in (pending, other))
            if odds + _WEIGHT_OF_WORDS * (theirs - ours) > _ODDS_TO_LEAVE:
                confidence = max(chance, _SURE_LANGUAGE)
                pending.language = other.language
                pending.guess = other.guess._replace(language_confidence=confidence)

    def _in_doubtful_languages(self, windows: Sequence[Pending]) -> list[Pending]:
        """Those that must be heard again in their recording's language, which they are given."""
        for pending in windows:
            if (guess := pending.guess).language and guess.text:
                weight = round(len(pending.window.samples) * guess.language_confidence)
                pending.stream.languages[guess.language] += weight
        doubtful = []
        for pending in windows:
            is_long = len(pending.window.samples) > _LANGUAGE_SECONDS * self.network.rate
            is_sure = is_long and pending.guess.language_confidence >= _SURE_LANGUAGE
            for usual, _ in pending.stream.languages.most_common(1):
                if pending.guess.language not in (None, usual) and not is_sure:
                    pending.language = usual
                    doubtful.append(pending)
        return doubtful

    def _held_to_their_languages(self, windows: Sequence[Pending]) -> list[Pending]:
        """Those whose words have drifted out of a language that the network cannot be told."""
        network, drifted = self.network, []
        for pending in windows if network.written_languages else ():
            if (language := pending.language) and not pending.job.may_leave_language:
                text = pending.guess.text
                if rival := drift_of(text, language, network.written_languages):
                    place = network.vocabulary, network.device
                    pending.scorers = scorers_against(text, language, rival, *place)
                    drifted.append(pending)
        return drifted

    def _hear_again(self, windows: Sequence[Pending]) -> tuple[list[Pending], list[Pending]]:
        """The windows that are done, and the new ones that were made of some, and heard."""

        def heard(
            windows: Sequence[Pending], parts_of: Callable[..., list[SpeechWindow]]
        ) -> list[tuple[Pending, list[Pending]]]:
            rate = self.network.rate
            pairs = [(x, [*map(x.of_part, parts_of(x.window, x.guess, rate))]) for x in windows]
            self._recognise([part for _, parts in pairs for part in parts])
            return pairs

        whole, new = list[Pending](), list[Pending]()
        for pending, parts in heard(windows, second_hearing.parts_of_a_loop):
            new += parts
            whole += [pending] * (not parts)
        done = []
        for pending, parts in heard(whole, second_hearing.parts_around_a_gap):
            guessed = [(part.window, part.guess) for part in parts]
            if second_hearing.has_gained(guessed, pending.guess, self.network.rate):
                new += parts
            else:
                done.append(pending)
        for _, rests in heard(done, second_hearing.rest_of):
            new += (x for x in rests if second_hearing.is_credible(x.window, x.guess))
        return done, new
