"""A prior's errors against the seconds of the speaker that a stream has heard.

    python -m benchmarks.priors.in_a_stream SPLIT PRIOR ::5

Each utterance of a slice of the speakers is one turn. A speaker's turns go through one stream of
the stock model, through one with the prior, and with the prior each through a new stream.
"""

import sys
from bisect import bisect_right
from collections import Counter
from pathlib import Path

from torch import Tensor

import adapt
from adapt.api.stream import Stream
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import RATE, audio_of, errors_of, texts_of
from benchmarks.priors.gains import SOURCE

_STARTS = 0, 10, 30, 50  # of the spans, in seconds before a turn


def turn_of(stream: Stream, samples: Tensor) -> str:
    earlier = stream.flush().final
    stream.feed(samples)
    return stream.flush().final.removeprefix(earlier)


def main(split: str, prior: str, speakers: str) -> None:
    keep_freed_memory()  # as the commands do
    stock, adapting = adapt.load(SOURCE), adapt.load(SOURCE, prior=prior)
    counts = [Counter[str]() for _ in _STARTS]
    for reader in readers_of(Path(split), speakers):
        utterances, seconds = [*reader.enrolment, *reader.scored], 0.0
        streams = {
            "stock": stock.stream(language="en"),
            "one stream": adapting.stream(language="en"),
        }
        for samples, said in zip(audio_of(utterances), texts_of(utterances), strict=True):
            streams["new streams"] = adapting.stream(language="en")
            span = counts[bisect_right(_STARTS, seconds) - 1]
            for name, stream in streams.items():
                errors = errors_of([said], [turn_of(stream, samples)])
                span[name] += errors.errors
            span["words"] += errors.words
            seconds += len(samples) / RATE
    for start, span in zip(_STARTS, counts, strict=True):
        print(f"From {start} s: {', '.join(f'{name} {count}' for name, count in span.items())}")


if __name__ == "__main__":
    main(*sys.argv[1:])
