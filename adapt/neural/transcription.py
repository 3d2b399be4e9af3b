"""Transcribing recordings of any length, in batches over their windows. All callers share it."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from torch import Tensor

from adapt.errors import AdaptError
from adapt.neural.core.network import Network
from adapt.neural.decoding.alignment import without_pauses
from adapt.neural.decoding.results import Guess, TimedWord, continuing, text_of
from adapt.neural.decoding.windows import blocks_of, reader_of
from adapt.neural.hearing import Hearing, Job, Pending
from adapt.settings import Decoding

_SECONDS_AT_ONCE = 240.0  # of speech, from several recordings
_WINDOWS_AT_ONCE = 48
_TIMES_MORE_ON_A_GPU = 8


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
    waiting, read_seconds = list[Pending](), 0.0
    done_seconds, scale = 0.0, _TIMES_MORE_ON_A_GPU if network.device.type == "cuda" else 1
    most_seconds, most_windows = scale * _SECONDS_AT_ONCE, scale * _WINDOWS_AT_ONCE

    def finish(rows_below: int) -> Iterator[Recognised | AdaptError]:
        nonlocal done_seconds
        _recognise_into(results, waiting, Hearing(network, decoding))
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
            waiting += (Pending(row, job, window, job.language) for window in block.windows)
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
    results: dict[int, Recognised | AdaptError], windows: list[Pending], hearing: Hearing
) -> None:
    whole = {row: result for row, result in results.items() if isinstance(result, Recognised)}
    languages = {row: result.languages for row, result in whole.items()}
    heard = hearing([pending for pending in windows if pending.row in whole], languages)
    for pending in sorted(heard, key=lambda pending: pending.window.start):
        window, guess, listed = pending.window, pending.guess, pending.job.words
        words: Sequence[TimedWord] = guess.words
        if window.speech is not None:
            words = without_pauses(words, window.speech)
        words = list(map(window.in_recording, words))
        if words := tuple(listed.respell(words) if listed else words):
            whole[pending.row].passages.append(guess._replace(text=text_of(words), words=words))
