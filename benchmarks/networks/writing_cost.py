"""The time and the memory that a speaker's writing takes.

    python -m benchmarks.networks.writing_cost SPLIT SOURCE TEXT WORDS

It learns so many words of the file TEXT, which may be compressed with xz. The first speaker of
SPLIT is then heard with them and without, in turns, and the quickest of each counts.
"""

import lzma
import sys
import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory

from adapt.api.wordings import texts_of
from adapt.neural.wording.frequencies import frequencies_in
from adapt.neural.wording.writing import Writing
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.networks.minutes import load
from benchmarks.networks.readers import readers_of
from benchmarks.networks.writing import first_words, profile_for

_UTTERANCES, _TURNS = 12, 2


def main(split: str, source: str, path: str, words: str) -> None:
    keep_freed_memory()  # as the commands do
    with (lzma.open if path.endswith(".xz") else open)(path, "rt", encoding="utf-8") as file:
        text = first_words(str(file.read()), int(words))
    model, audio = load(source), readers_of(Path(split), ":1")[0].audio[:_UTTERANCES]
    model.transcribe(audio[0], language="en")
    started, profile = time.process_time(), profile_for(source, text)
    read = time.process_time()
    model._loaded.job(profile, "en", ())
    print(
        f"Read in {read - started:.1f} s, and made into tables in {time.process_time() - read:.1f}"
    )
    with TemporaryDirectory() as folder:
        profile.save(folder)
        stored = sum(file.stat().st_size for file in Path(folder).rglob("*"))
    frequencies_in.cache_clear()
    tracemalloc.start()
    writing = Writing.of(texts_of(profile.documents))
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(
        f"{len(writing.table.keys):,} entries; {stored / 1e6:.1f} MB on the disk, "
        f"{held / 1e6:.0f} MB in memory, and {peak / 1e6:.0f} MB while they are made"
    )
    seconds = {"without": list[float](), "with": list[float]()}
    for way in [*seconds] * _TURNS:
        started = time.process_time()
        model.transcribe(audio, profile=profile if way == "with" else None, language="en")
        seconds[way].append(time.process_time() - started)
    print(f"Recognition takes {min(seconds['with']) / min(seconds['without']):.2f} times as long")


if __name__ == "__main__":
    main(*sys.argv[1:])
