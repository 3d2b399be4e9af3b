"""From a recording and what was really said in it to the corrections that make it so."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from adapt.neural.core.network import Network
from adapt.neural.hearing import Hearing, Job, Pending
from adapt.neural.search.letters import plain_words
from adapt.neural.search.results import TimedWord, text_of
from adapt.neural.stream import SpeechStream
from adapt.neural.wording.corrections import Correction, corrections_of
from adapt.neural.wording.frequencies import frequencies_in, known_languages, language_of
from adapt.settings import Decoding
from adapt.words import letters_of, words_of


class Corrected(NamedTuple):
    new: list[Correction]
    outdated: set[str]  # the ids of the job's own that changed this recording wrongly


def corrected(
    network: Network, job: Job, text: str, decoding: Decoding, written: Sequence[TimedWord] | None
) -> Corrected:
    """Of the words that were `written` for the recording, or else of those that it gets now."""
    stream = SpeechStream(network.rate, network.longest, finds_speech=decoding.guard)
    found = (window for block in stream.read(job.read) for window in block)
    hearing = Hearing(network, decoding)
    windows = [Pending(stream, job, window, job.language) for window in found]
    if written is None:
        windows = sorted(hearing(windows), key=lambda pending: pending.window.start)
        heard = [job.wording.respelt(pending.guess.words) for pending in windows]
    else:
        heard = _by_window(written, [pending.window.start for pending in windows])
    language = job.language or stream.language or language_of(plain_words(text)) or "en"
    rarity = frequencies_in(language if language in known_languages() else "en").rarity
    new, outdated = list[Correction](), set[str]()
    shares = _shares(text, list(map(text_of, heard)))
    for pending, words, said in zip(windows, heard, shares, strict=True):
        if network.knows_languages and not (pending.language or pending.guess.language):
            pending.language = language
        costs = partial(hearing.costs, pending)
        wanted = corrections_of(words, said, costs, rarity)
        if written is None:
            applied = [earlier for earlier, _ in job.wording.corrector.due(words, costs)]
        else:
            applied = [
                earlier
                for earlier in job.wording.corrector.corrections * bool(wanted)
                if _holds(text_of(words), earlier.said) and _holds(said, earlier.heard)
            ]
        for earlier in applied:
            if not _holds(said, earlier.said):
                outdated.add(earlier.id)
            pair = {earlier.heard, earlier.said}
            wanted = [x for x in wanted if {x.heard, x.said} != pair]
        new += wanted
    return Corrected(list({(x.heard, x.said): x for x in new}.values()), outdated)


def _by_window(words: Sequence[TimedWord], starts: Sequence[float]) -> list[list[TimedWord]]:
    by_window = [list[TimedWord]() for _ in starts]
    for word in words if starts else ():
        by_window[max(0, bisect_right(starts, (word.start + word.end) / 2) - 1)].append(word)
    return by_window


def _shares(text: str, guesses: list[str]) -> list[str]:
    """The part of the `text` that each guess is of, by an alignment of their words."""
    words = words_of(text)
    heard = [(letters_of(x), n) for n, guess in enumerate(guesses) for x in words_of(guess)]
    shares = [""] * len(guesses)
    blocks = Levenshtein.opcodes([key for key, _ in heard], list(map(letters_of, words)))
    for _, start, stop, first, last in blocks.as_list() if heard else ():
        for place in range(first, last):
            # A word that nothing was heard of goes with the one before it.
            shares[heard[max(0, min(start + place - first, stop - 1))][1]] += words[place]
    return [share.strip() for share in shares]


def _holds(text: str, phrase: str) -> bool:
    whole, part = (f" {' '.join(map(letters_of, words_of(x)))} " for x in (text, phrase))
    return part in whole
