"""Errors in the speech of every day, beside those on the same sentences read fluently.

    python -m benchmarks.networks.hearing SPLIT SOURCE ::2 4 adapt,unguarded,peer [CONDITION...]

Of a slice of the speakers, it takes so many sentences of up to 12 s each. `unguarded` is
`guard=false`, and `peer` is faster-whisper in 8 bits with five beams and its speech detector.
"""

import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from random import Random

import kaldialign

import adapt
from adapt.data.cache import cached_folder
from adapt.recipes.engine.memory import keep_freed_memory
from adapt.scoring.normalisers import english
from benchmarks.networks import everyday_speech as speech
from benchmarks.networks.everyday_speech import Sentence
from benchmarks.networks.long_audio import compare_words, true_words
from benchmarks.networks.readers import readers_of
from benchmarks.networks.runtimes import stock_faster_whisper
from benchmarks.networks.speech import RATE, audio_of, errors_of, texts_of

Speakers = Sequence[Sequence[Sentence]]
Case = tuple[Sentence, range]  # with the places of its soft words, if it has any
_QUIET = -46  # dB, the peak of quiet speech


def fluent(speakers: Speakers, random: Random) -> list[Sentence]:
    return [sentence for sentences in speakers for sentence in sentences]


def joined(speakers: Speakers, random: Random) -> list[Sentence]:
    return [speech.joined(sentences, random) for sentences in speakers]


def halting(speakers: Speakers, random: Random) -> list[Sentence]:
    every = fluent(speakers, random)
    return [speech.halting(x._replace(words=_words_of(x)), random) for x in every]


def quiet(speakers: Speakers, random: Random) -> list[Sentence]:
    return [speech.at_peak(sentence, _QUIET) for sentence in joined(speakers, random)]


def click(speakers: Speakers, random: Random) -> list[Sentence]:
    return list(map(speech.with_a_click, quiet(speakers, random)))


def loud_sentence(speakers: Speakers, random: Random) -> list[Sentence]:
    """The second one is loud, and the others quiet."""
    levelled = (
        [speech.at_peak(x, -3 if number == 1 else _QUIET) for number, x in enumerate(sentences)]
        for sentences in speakers
    )
    return joined(list(levelled), random)


def breaths(speakers: Speakers, random: Random) -> list[Sentence]:
    breathing = (
        [x for one in sentences for x in (one, speech.breath(float(one.samples.std()), random))]
        for sentences in speakers
    )
    return joined(list(breathing), random)


def replies(speakers: Speakers, random: Random) -> list[Case]:
    """Each sentence, 10 to 20 dB softer, between two of the next speaker's."""
    cases = []
    for soft, loud in zip(speakers, [*speakers[1:], speakers[0]], strict=True):
        for reply in soft:
            before, after = (speech.at_peak(x, -3) for x in random.sample(loud, 2))
            parts = before, speech.at_peak(reply, -3 - random.uniform(10, 20)), after
            first = len(english([before.text]))
            places = range(first, first + len(english([reply.text])))
            cases.append((speech.joined(parts, random, longest=0.6), places))
    return cases


_PLAIN = fluent, joined, halting, quiet, click, loud_sentence, breaths


def cases_of(condition: str, speakers: Speakers) -> list[Case]:
    if condition == "replies":
        return replies(speakers, Random(0))
    (make,) = (make for make in _PLAIN if make.__name__ == condition)
    return [(sentence, range(0)) for sentence in make(speakers, Random(0))]


def counts_of(cases: Sequence[Case], found: Sequence[adapt.Transcript | str]) -> Counter[str]:
    """A reply is lost if over half of its words are missing."""
    counts = Counter[str]()
    for (sentence, soft), transcript in zip(cases, found, strict=True):
        errors = errors_of([sentence.text], [text := str(transcript)])
        counts.update(words=errors.words, errors=errors.errors, insertions=errors.insertions)
        counts["full stops"] += sum(word.endswith((".", "?", "!")) for word in text.split())
        if soft:
            pairs = kaldialign.align(english([sentence.text]), english([text]), "")
            missing = [not written for said, written in pairs if said][soft.start : soft.stop]
            counts.update({"replies": 1, "lost": 2 * sum(missing) > len(missing)})
        if sentence.words and isinstance(transcript, adapt.Transcript):
            compare_words(list(sentence.words), transcript, times := Counter[str]())
            counts.update({"right words": times["timed"], "within 0.2 s": times["both"]})
    return counts


def speakers_in(split: Path, chosen: str, count: int) -> list[list[Sentence]]:
    speakers = []
    for reader in readers_of(split, chosen):
        some = reader.scored[: 4 * count]
        sentences = map(Sentence, audio_of(some), texts_of(some))
        speakers.append([x for x in sentences if len(x.samples) <= 12 * RATE][:count])
    return [sentences for sentences in speakers if len(sentences) > 1]


def _words_of(sentence: Sentence) -> list[adapt.Word]:
    """By a forced alignment, which is kept."""

    def align(folder: Path) -> None:
        words = true_words([sentence.samples], [sentence.text], [0.0])
        (folder / "times").write_text("\n".join(f"{x.start} {x.end}" for x in words))

    name = f"word-times-{len(sentence.samples)}-{''.join(sentence.text.split())[:40]}"
    lines = (cached_folder(name, align) / "times").read_text().splitlines()
    pairs = zip(sentence.text.split(), map(str.split, lines), strict=True)
    return [adapt.Word(word, float(start), float(end), 1.0) for word, (start, end) in pairs]


def _ours(source: str, guard: bool, cases: Sequence[Case]) -> Sequence[adapt.Transcript]:
    audio = [(sentence.samples, RATE) for sentence, _ in cases]
    return _load(source).transcribe(audio, language="en", guard=guard)


def _theirs(source: str, cases: Sequence[Case]) -> list[str]:
    hear = partial(stock_faster_whisper(source).transcribe, language="en", vad_filter=True)
    return ["".join(x.text for x in hear(sentence.samples.numpy())[0]) for sentence, _ in cases]


_load = cache(adapt.load)


def main(split: str, source: str, chosen: str, count: str, ways: str, *conditions: str) -> None:
    keep_freed_memory()  # as the commands do
    speakers = speakers_in(Path(split), chosen, int(count))
    hearers: dict[str, Callable[[Sequence[Case]], Sequence[adapt.Transcript | str]]] = {
        "adapt": partial(_ours, source, True),
        "unguarded": partial(_ours, source, False),
        "peer": partial(_theirs, source),
    }
    for way in ways.split(","):
        hearers[way]([(speakers[0][0], range(0))])  # It sets things up.
        for condition in conditions or (*(make.__name__ for make in _PLAIN), "replies"):
            cases = cases_of(condition, speakers)
            started = time.process_time()
            found, seconds = hearers[way](cases), time.process_time() - started
            counts = ", ".join(f"{n} {name}" for name, n in counts_of(cases, found).items())
            print(f"{way}, {condition}: {counts}; {seconds:.1f} CPU s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
