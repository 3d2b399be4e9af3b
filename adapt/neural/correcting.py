"""From a recording and what was really said in it to the corrections that make it so."""

from functools import partial
from typing import NamedTuple

from rapidfuzz.distance import Levenshtein

from adapt.neural.core.network import Network
from adapt.neural.hearing import Hearing, Job, Pending
from adapt.neural.search.corrections import Correction, corrections_of
from adapt.neural.search.frequencies import frequencies_in, known_languages, language_of
from adapt.neural.search.letters import plain_words
from adapt.neural.search.results import text_of
from adapt.neural.stream import SpeechStream
from adapt.settings import Decoding
from adapt.words import letters_of, words_of


class Corrected(NamedTuple):
    new: list[Correction]
    outdated: set[str]  # the ids of the job's own that changed this recording wrongly


def corrected(network: Network, job: Job, text: str, decoding: Decoding) -> Corrected:
    stream = SpeechStream(network.rate, network.longest, finds_speech=decoding.guard)
    found = (window for block in stream.read(job.read) for window in block)
    hearing = Hearing(network, decoding)
    windows = hearing([Pending(stream, job, window, job.language) for window in found])
    windows = sorted((x for x in windows if x.guess.words), key=lambda x: x.window.start)
    heard = [job.wording.respelt(pending.guess.words) for pending in windows]
    language = stream.language or language_of(plain_words(text)) or "en"
    rarity = frequencies_in(language if language in known_languages() else "en").rarity
    new, outdated = list[Correction](), set[str]()
    shares = _shares(text, list(map(text_of, heard)))
    for pending, words, said in zip(windows, heard, shares, strict=True):
        costs = partial(hearing.costs, pending)
        wanted = corrections_of(words, said, costs, rarity)
        for earlier, _ in job.wording.corrector.due(words, costs):
            if alike := [x for x in wanted if (x.heard, x.said) == (earlier.heard, earlier.said)]:
                wanted.remove(alike[0])
            elif _letters(earlier.said) not in _letters(said):
                outdated.add(earlier.id)
        new += wanted
    return Corrected(list({(x.heard, x.said): x for x in reversed(new)}.values())[::-1], outdated)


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


def _letters(text: str) -> str:
    return f" {' '.join(map(letters_of, words_of(text)))} "
