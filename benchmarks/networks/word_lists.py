"""What a word list gains on its words, and what it costs on the others.

    python -m benchmarks.networks.word_lists SPLIT SOURCE ::2 none 100 1000 only:100 hotwords:100

A speaker's list has the words of their scored utterances that are not among the 5,000 commonest
in English, and so many distractors from the rare words of the corpus's other speakers. `only`
leaves their own words out. `hotwords` gives the list to faster-whisper, and `hotwords:none` gives
it none. `FOLDER:100` also uses the profiles that `benchmarks.networks.minutes` wrote there. An
error is on a listed word if that was said, or for an insertion, written. It needs wordfreq.
"""

import sys
import time
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from random import Random

import kaldialign
from wordfreq import top_n_list

import adapt
from adapt.data.readers.sources import read_speech
from adapt.data.utterance import Utterance
from adapt.recipes.engine.memory import keep_freed_memory
from adapt.scoring.normalisers import english
from benchmarks.networks.readers import Reader, readers_of
from benchmarks.networks.runtimes import stock_faster_whisper

_COMMON = frozenset(top_n_list("en", 5000))


def rare_words(utterances: Sequence[Utterance]) -> set[str]:
    return {word.lower() for utterance in utterances for word in utterance.words or ()} - _COMMON


def list_of(
    reader: Reader, corpus: Sequence[Utterance], count: int, *, has_true_words: bool
) -> list[str]:
    mine, random = rare_words(reader.scored), Random(reader.name)
    others = sorted(rare_words([x for x in corpus if x.speaker != reader.name]) - mine)
    words = sorted(mine) * has_true_words + random.sample(others, count)
    return random.sample(words, len(words))


def counts_of(reader: Reader, heard: Sequence[str]) -> Counter[str]:
    """The words and the errors, of the speaker's rare words and of the others."""
    listed = {x for word in rare_words(reader.scored) for x in english([word])} - _COMMON
    counts = Counter[str]()
    for said, written in zip(reader.texts, heard, strict=True):
        for right, found in kaldialign.align(english([said]), english([written]), ""):
            kind = "listed" if (right or found) in listed else "other"
            counts.update({kind: bool(right), f"{kind} errors": right != found})
    return counts


def transcribed(source: str, reader: Reader, way: str, words: list[str]) -> list[str]:
    if way == "hotwords":
        options = {"language": "en", "hotwords": ", ".join(words) or None}
        found = (
            stock_faster_whisper(source).transcribe(x.numpy(), **options) for x, _ in reader.audio
        )
        return ["".join(segment.text for segment in segments) for segments, _ in found]
    profile = adapt.Profile.load(Path(way, reader.name)) if way not in ("", "only") else None
    results = _load(source).transcribe(reader.audio, profile=profile, language="en", words=words)
    return [result.text for result in results]


_load = cache(adapt.load)


def main(split: str, source: str, speakers: str, *rows: str) -> None:
    keep_freed_memory()  # as the commands do
    readers, root = readers_of(Path(split), speakers), Path(split).parent
    corpus = [x for text in sorted(root.glob("*/text")) for x in read_speech(text.parent, root)]
    _load(source).transcribe([reader.audio[0] for reader in readers][:1], words=["warming"])
    for row in rows:
        (way, _, size), counts, seconds = row.rpartition(":"), Counter[str](), 0.0
        for reader in readers:
            words = (
                []
                if size == "none"
                else list_of(reader, corpus, int(size), has_true_words=way != "only")
            )
            started, heard = time.process_time(), transcribed(source, reader, way, words)
            seconds += time.process_time() - started
            counts.update(counts_of(reader, heard))
        parts = (f"{x}: {counts[f'{x} errors']} errors in {counts[x]}" for x in ("listed", "other"))
        print(f"{row}: {'; '.join(parts)}; {seconds:.1f} CPU s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
