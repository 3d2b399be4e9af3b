"""The errors and the speed of one model in each precision.

    python -m benchmarks.networks.precisions SPLIT SOURCE ::2 10 float32 int8

Of a slice of the speakers, it hears the first so many scored utterances with the default search.
"""

import resource
import sys
import time
from pathlib import Path

import adapt
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import RATE, audio_of, errors_of, rate_of, texts_of


def main(split: str, source: str, speakers: str, count: str, *precisions: str) -> None:
    keep_freed_memory()  # as the commands do
    readers = readers_of(Path(split), speakers)
    utterances = [utterance for reader in readers for utterance in reader.scored[: int(count)]]
    audio = [(samples, RATE) for samples in audio_of(utterances)]
    length = sum(len(samples) for samples, _ in audio) / RATE
    for precision in precisions:
        model = adapt.load(source, dtype=precision)
        model.transcribe(audio[0], language=readers[0].language)  # It sets things up.
        started, found = time.monotonic(), model.transcribe(audio, language=readers[0].language)
        speed, peak = (
            length / (time.monotonic() - started),
            resource.getrusage(resource.RUSAGE_SELF),
        )
        errors = errors_of(texts_of(utterances), list(map(str, found)), readers[0].normalise)
        print(
            f"{model}: {rate_of(errors)}; {speed:.1f} times real time; "
            f"at most {peak.ru_maxrss / 1e6:.1f} GB so far",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
