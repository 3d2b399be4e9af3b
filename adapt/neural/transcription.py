"""Transcribing recordings of any length, in batches over their windows. All callers share it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from torch import Tensor

from adapt.errors import AdaptError
from adapt.features.pauses import cut_at_pauses
from adapt.neural.core.changes import NO_CHANGES, Changes
from adapt.neural.core.network import Network, Query, Voicing
from adapt.neural.decoding.alignment import without_pauses
from adapt.neural.decoding.results import Guess, TimedWord, continuing, text_of
from adapt.neural.decoding.windows import Reader, SpeechWindow, blocks_of, reader_of
from adapt.neural.decoding.word_list import WordList
from adapt.settings import Decoding

_SECONDS_AT_ONCE = 240.0  # of speech, from several recordings
_WINDOWS_AT_ONCE = 48
_TIMES_MORE_ON_A_GPU = 8
_LEAST_TO_SPLIT = 2.0  # seconds of a window whose search looped
# Seconds of speech behind the last word for which it is worth listening again. Less is enough
# after a pause, since it cannot then be the end of that word.
_LEAST_LEFT, _LEAST_AFTER_A_PAUSE, _PAUSE = 1.2, 0.25, 0.25
_MOST_ROUNDS = 5
# A window keeps another language than its recording's only if it is this sure, and this long.
_SURE_LANGUAGE, _LANGUAGE_SECONDS = 0.9, 2.0


class Job(NamedTuple):
    """A recording, and how to hear it."""

    read: Reader
    language: str | None = None  # None to detect it, window by window
    changes: Changes = NO_CHANGES
    words: WordList | None = None
    # Changes that were learnt in one language hear it everywhere, so they must not detect it.
    detects_without_changes: bool = False
    voicing: Voicing | None = None  # in place of `changes`; it needs each window's language first


@dataclass
class Recognised:
    """Of one recording. Its times are from its start."""

    passages: list[Guess] = field(default_factory=list)  # of the windows with words, in order
    seconds: float = 0.0  # of the recording, so far
    languages: Counter[str] = field(default_factory=Counter)  # the weight of each

    @property
    def language(self) -> str | None:
        """That of most of the speech."""
        return max(self.languages, key=self.languages.__getitem__, default=None)

    def as_guess(self) -> Guess:
        words, logs = list[TimedWord](), 0.0
        for passage in self.passages:
            words += continuing(words, passage.words)
            logs += len(passage.words) * math.log(max(passage.confidence, 1e-9))
        confidence = math.exp(logs / len(words)) if words else 0.0
        return Guess(text_of(words), confidence, tuple(words), self.language)


@dataclass
class _Pending:
    """A window of one of the jobs."""

    row: int
    job: Job
    window: SpeechWindow
    language: str | None
    guess: Guess = Guess("", 0.0)  # noqa: RUF009


def transcribe_jobs(
    network: Network,
    jobs: Iterable[Job],
    decoding: Decoding,
    on_progress: Callable[[float], object] = lambda _: None,
) -> Iterator[Recognised | AdaptError]:
    """A result for each job, in order and as soon as it is whole. Few are in memory at once.

    A recording that cannot be read gives its error, and the others go on. `on_progress` is told
    the seconds of audio that are done.
    """
    results: dict[int, Recognised | AdaptError] = {}
    waiting, read_seconds = list[_Pending](), 0.0
    done_seconds, scale = 0.0, _TIMES_MORE_ON_A_GPU if network.device.type == "cuda" else 1
    most_seconds, most_windows = scale * _SECONDS_AT_ONCE, scale * _WINDOWS_AT_ONCE

    def finish(rows_below: int) -> Iterator[Recognised | AdaptError]:
        nonlocal done_seconds
        _recognise_into(results, waiting, network, decoding)
        waiting.clear()
        on_progress(done_seconds := read_seconds)
        yield from [results.pop(row) for row in list(results) if row < rows_below]

    for row, job in enumerate(jobs):
        results[row] = own = Recognised()
        blocks = blocks_of(job.read, network.rate, network.longest, find_speech=decoding.guard)
        while True:
            try:
                block = next(blocks, None)
            except AdaptError as error:
                results[row], block = error, None
            if block is None:
                break
            read_seconds, own.seconds = read_seconds + block.end - own.seconds, block.end
            waiting += (_Pending(row, job, window, job.language) for window in block.windows)
            if not block.is_last and read_seconds - done_seconds >= most_seconds:
                yield from finish(row)
        seconds = sum(len(x.window.samples) for x in waiting) / network.rate
        if seconds >= most_seconds or max(len(waiting), len(results)) >= most_windows:
            yield from finish(row + 1)
    yield from finish(max(results, default=0) + 1)


def transcribe_waveforms(
    network: Network, waveforms: Sequence[Tensor], decoding: Decoding
) -> list[Guess]:
    """Each is (samples,), of any length, and is heard in the network's own language."""
    jobs = (Job(reader_of(samples, network.rate), network.language) for samples in waveforms)
    return guesses_of(network, jobs, decoding)


def guesses_of(network: Network, jobs: Iterable[Job], decoding: Decoding) -> list[Guess]:
    """Each job's words as one guess. Any error is raised."""
    guesses = []
    for result in transcribe_jobs(network, jobs, decoding):
        if isinstance(result, AdaptError):
            raise result
        guesses.append(result.as_guess())
    return guesses


def _recognise_into(
    results: dict[int, Recognised | AdaptError],
    windows: list[_Pending],
    network: Network,
    decoding: Decoding,
) -> None:
    whole = {row: own for row, own in results.items() if isinstance(own, Recognised)}
    windows = [own for own in windows if own.row in whole]
    _recognise(windows, network, decoding)
    _recognise(_in_doubtful_languages(windows, whole, network.rate), network, decoding)
    done = []
    for _ in range(_MOST_ROUNDS if decoding.guard and network.may_loop else 0):
        again: list[_Pending] = []
        for own in windows:
            parts = _to_hear_again(own, network.rate)
            done += [own] * (own.guess.finished or not parts)
            again += (replace(own, window=part, language=own.guess.language) for part in parts)
        _recognise(windows := again, network, decoding)
    for own in sorted(done + windows, key=lambda own: own.window.start):
        words: Sequence[TimedWord] = own.guess.words
        if own.window.speech is not None:
            words = without_pauses(words, own.window.speech)
        words = own.job.words.respell(words) if own.job.words else words
        if words := tuple(word.later(own.window.start) for word in words):
            whole[own.row].passages.append(own.guess._replace(text=text_of(words), words=words))


def _recognise(windows: Sequence[_Pending], network: Network, decoding: Decoding) -> None:
    def detects_first(job: Job) -> bool:
        return job.detects_without_changes or bool(job.voicing and network.knows_languages)

    def changes_of(own: _Pending) -> Changes:
        return (
            own.job.voicing(own.window.samples, own.language)
            if own.job.voicing
            else own.job.changes
        )

    undecided = [x for x in windows if x.language is None and detects_first(x.job)]
    unchanged = [Query(x.window.samples, None, NO_CHANGES, None, x.row) for x in undecided]
    greedy = replace(decoding, beams=1)
    detected = network.recognise(unchanged, greedy, timed=False) if undecided else []
    for own, guess in zip(undecided, detected, strict=True):
        own.language = guess.language
    queries = [
        Query(x.window.samples, x.language, changes_of(x), x.job.words, x.row) for x in windows
    ]
    for own, guess in zip(windows, network.recognise(queries, decoding, timed=True), strict=True):
        own.guess = guess
    for own, guess in zip(undecided, detected, strict=True):
        own.guess = own.guess._replace(language_confidence=guess.language_confidence)


def _in_doubtful_languages(
    windows: Sequence[_Pending], results: dict[int, Recognised], rate: int
) -> list[_Pending]:
    """Those that must be heard again in their recording's language, which they are given."""
    for own in windows:
        if (guess := own.guess).language and guess.text:
            weight = round(len(own.window.samples) * guess.language_confidence)
            results[own.row].languages[guess.language] += weight
    doubtful = []
    for own in windows:
        usual, is_long = (
            results[own.row].language,
            len(own.window.samples) > _LANGUAGE_SECONDS * rate,
        )
        is_sure = is_long and own.guess.language_confidence >= _SURE_LANGUAGE
        if usual and own.guess.language not in (None, usual) and not is_sure:
            own.language = usual
            doubtful.append(own)
    return doubtful


def _to_hear_again(own: _Pending, rate: int) -> list[SpeechWindow]:
    """The parts of a window whose search looped, or the speech that its words stop short of.

    Someone who really repeats themselves cannot be told from a loop. In smaller parts, each has
    few enough turns.
    """
    window, words = own.window, own.guess.words
    seconds = len(window.samples) / rate
    if not own.guess.finished and seconds >= _LEAST_TO_SPLIT:
        return [window.part(x, rate) for x in cut_at_pauses(window.samples, rate, 0.7 * seconds)]
    if not (words and own.guess.finished) or window.speech is None:
        return []
    last = without_pauses(words[-1:], window.speech)[0]
    rest = window.part(slice(round(last.end * rate), len(window.samples)), rate)
    has_more = rest.speech_seconds() >= _LEAST_LEFT
    if not has_more and (pause := rest.first_pause(_PAUSE)) is not None:
        rest = rest.part(slice(round(pause * rate), len(rest.samples)), rate)
        has_more = rest.speech_seconds() >= _LEAST_AFTER_A_PAUSE
    return [rest] if has_more and last.end else []
