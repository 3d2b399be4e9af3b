"""Transcribing recordings of any length, in batches over their windows. All callers share it."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence

from torch import Tensor

from adapt.errors import AdaptError
from adapt.neural.core.network import Network
from adapt.neural.hearing import Hearing, Job, Pending
from adapt.neural.search.results import Guess
from adapt.neural.stream import SpeechStream, reader_of
from adapt.settings import Decoding

_SECONDS_AT_ONCE = 240.0  # of speech, from several recordings
_WINDOWS_AT_ONCE = 48
_TIMES_MORE_ON_A_GPU = 8


def transcribe_jobs(
    network: Network,
    jobs: Iterable[Job],
    decoding: Decoding,
    on_progress: Callable[[float], object] = lambda _: None,
) -> Iterator[SpeechStream | AdaptError]:
    """A result for each job, in order and as soon as it is whole. Few are in memory at once.

    A recording that cannot be read gives its error, and the others go on. `on_progress` is told
    the seconds of audio that are done.
    """
    results, waiting = list[SpeechStream | AdaptError](), list[Pending]()
    read_seconds = done_seconds = 0.0
    scale = _TIMES_MORE_ON_A_GPU if network.device.type == "cuda" else 1
    most_seconds, most_windows = scale * _SECONDS_AT_ONCE, scale * _WINDOWS_AT_ONCE

    def finish() -> Iterator[SpeechStream | AdaptError]:
        nonlocal done_seconds
        _hear_and_write(Hearing(network, decoding), [x for x in waiting if x.stream in results])
        waiting.clear()
        on_progress(done_seconds := read_seconds)
        while results and (isinstance(results[0], AdaptError) or results[0].has_ended):
            yield results.pop(0)

    for job in jobs:
        stream = SpeechStream(network.rate, network.longest, finds_speech=decoding.guard)
        results.append(stream)
        blocks, before = stream.read(job.read), read_seconds
        while not stream.has_ended:
            try:
                windows = next(blocks)
            except AdaptError as error:
                results[-1] = error
                break
            read_seconds = before + stream.seconds
            waiting += (Pending(stream, job, window, job.language) for window in windows)
            if not stream.has_ended and read_seconds - done_seconds >= most_seconds:
                yield from finish()
        seconds = sum(len(pending.window.samples) for pending in waiting) / network.rate
        if seconds >= most_seconds or max(len(waiting), len(results)) >= most_windows:
            yield from finish()
    yield from finish()


def transcribe_by_windows(
    network: Network, job: Job, decoding: Decoding
) -> Iterator[tuple[SpeechStream, float]]:
    """One at a time. After each, its stream, and the time before which no more words will begin."""
    stream = SpeechStream(network.rate, network.longest, finds_speech=decoding.guard)
    hearing = Hearing(network, decoding)
    for windows in stream.read(job.read):
        for number, window in enumerate(windows, 1):
            _hear_and_write(hearing, [Pending(stream, job, window, job.language)])
            if later := [*windows[number : number + 1], *stream.open_windows]:
                yield stream, min(window.start for window in later)
    yield stream, math.inf


def _hear_and_write(hearing: Hearing, windows: list[Pending]) -> None:
    for pending in sorted(hearing(windows), key=lambda pending: pending.window.start):
        pending.stream.write(pending.window, hearing.mended(pending))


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
