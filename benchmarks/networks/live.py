"""The errors and the delays of live transcription, beside those of the whole file.

    python -m benchmarks.networks.live SPLIT SOURCE ::4 45 fluent halting hour peer

Of a slice of the speakers, so many seconds of the scored utterances are joined, and fed in pieces
of 0.1 s. The clock is simulated: it runs while the stream works, and jumps while that would wait
for audio, so a run takes no longer than its work. `halting` has a pause of 1 to 5 s after every
third word. `hour` has the first speaker's utterances between silences of two minutes, with faint
noise. The times of words are those of the whole file's transcript, and only words that it shares
count. `peer` is whisper_streaming, on the fluent speech.

A row such as `steady:0.8:9:1.4` gives the same words on any machine. It has a hypothesis every
0.8 s, with 9 s of final speech before it, and a word waits at least 1.4 s to become final. Its
delays leave out the time that a hypothesis takes.
"""

import resource
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, cycle
from pathlib import Path
from random import Random
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein
from torch import Tensor

import adapt
from adapt.api import stream as live_stream
from adapt.neural.live import listener
from adapt.neural.live import text as live_text
from adapt.recipes.engine.memory import keep_freed_memory
from adapt.words import letters_of
from benchmarks.networks.minutes import gain_of
from benchmarks.networks.readers import Reader, readers_of
from benchmarks.networks.speech import RATE, errors_of

_PIECE = RATE // 10
_AFTER = torch.zeros(2 * RATE)


class Shown(NamedTuple):
    at: float  # on the clock of the audio
    final: str
    text: str


def fed(stream: Any, samples: Tensor) -> tuple[list[Shown], adapt.Transcript]:
    clock, shown = 0.0, [Shown(0.0, "", "")]
    for number, piece in enumerate(samples.split(_PIECE), 1):
        started, update = time.monotonic(), stream.feed(piece)
        clock = max(clock, number * _PIECE / RATE) + time.monotonic() - started
        if (text := update.final + update.partial, update.final) != shown[-1][:0:-1]:
            shown.append(Shown(clock, update.final, text))
    started, transcript = time.monotonic(), stream.finish()
    shown.append(Shown(clock + time.monotonic() - started, transcript.text, transcript.text))
    return shown, transcript


def delays(words: Sequence[adapt.Word], texts: Sequence[tuple[float, str]]) -> dict[int, float]:
    """By a word's number, from its end until one of the `texts` first had it in its place."""
    keys, found = [letters_of(word.text) for word in words], dict[int, float]()
    for at, text in texts:
        begun = sum(word.start < at for word in words)
        heard = list(map(letters_of, text.split()))
        # What is still to come must not draw the alignment on.
        blocks = Levenshtein.opcodes(keys[: min(begun, len(heard) + 3)], heard).as_matching_blocks()
        for first, _, count in blocks:
            for number in range(first, first + count):
                found.setdefault(number, at - words[number].end)
    return found


def joined(reader: Reader, seconds: float) -> tuple[Tensor, str]:
    starts = accumulate((len(samples) / RATE for samples, _ in reader.audio), initial=0.0)
    count = min(len(reader.audio), sum(start < seconds for start in starts))
    return torch.cat([x for x, _ in reader.audio[:count]]), " ".join(reader.texts[:count])


def halting(samples: Tensor, words: Sequence[adapt.Word]) -> Tensor:
    pairs, random = zip(words[2::3], words[3::3], strict=False), Random(0)
    parts = samples.tensor_split([round(RATE * (a.end + b.start) / 2) for a, b in pairs])
    pauses = (torch.zeros(round(RATE * random.uniform(1, 5))) for _ in parts)
    return torch.cat([x for pair in zip(parts, pauses, strict=True) for x in pair][:-1])


def stream_of(model: adapt.Model, row: str) -> Any:
    if row != "peer":
        return model.stream(RATE, language="en")
    from benchmarks.networks.live_peer import PeerStream

    return PeerStream(model.name)


def compare(model: adapt.Model, recordings: Sequence[tuple[Tensor, str]], name: str) -> None:
    whole, live = list[int](), list[int]()
    first, final, last = list[float](), list[float](), list[float]()
    for samples, said in recordings:
        reference = model.transcribe((samples, RATE), language="en")
        shown, transcript = fed(stream_of(model, name), torch.cat([samples, _AFTER]))
        whole.append(errors_of([said], [reference.text]).errors)
        live.append(errors_of([said], [transcript.text]).errors)
        first += delays(reference.words, [(x.at, x.text) for x in shown]).values()
        final += delays(reference.words, [(x.at, x.final) for x in shown]).values()
        letters = [letters_of(x.text) for x in shown]
        last.append(shown[letters.index(letters[-1])].at - reference.words[-1].end)
    count = sum(len(said.split()) for _, said in recordings)
    gain, low, high = gain_of(np.array(whole), np.array(live))
    print(
        f"{name}: {sum(live)} errors against the whole file's {sum(whole)}, in {count} words, "
        f"which is {-gain:.0%} more ({-high:.0%} to {-low:.0%}); median delays: "
        f"{np.median(first):.2f} s until shown, {np.median(final):.2f} s until final, and "
        f"{np.median(last):.2f} s from the end of speech to all of the words",
        flush=True,
    )


@contextmanager
def steady(step: float, context: float, delay: float) -> Iterator[None]:
    most = max(live_text.MOST_DELAY, 2 * delay)
    with (
        mock.patch.object(time, "monotonic", float),
        mock.patch.multiple(live_stream, _LEAST_STEP=step),
        mock.patch.multiple(listener, _LEAST_CONTEXT=context, _MOST_CONTEXT=context),
        mock.patch.multiple(live_text, LEAST_DELAY=delay, MOST_DELAY=most),
    ):
        yield


def an_hour(model: adapt.Model, reader: Reader) -> None:
    stream, spoken = model.stream(RATE, language="en"), list[tuple[float, float]]()
    utterances, seconds = cycle(reader.audio[:2]), 0.0
    for quarter in range(1, 5):
        longest = 0.0
        while seconds < 900 * quarter:
            samples = torch.cat([next(utterances)[0], torch.zeros(120 * RATE)])
            spoken.append((seconds, seconds + len(samples) / RATE - 120))
            seconds += len(samples) / RATE
            for piece in (samples + 0.001 * torch.randn(len(samples))).split(5 * _PIECE):
                started = time.monotonic()
                stream.feed(piece)
                longest = max(longest, time.monotonic() - started)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        print(f"Quarter {quarter}: at most {longest:.2f} s a call, and {peak:.0f} MB", flush=True)
    words = stream.finish().words
    strays = sum(all(x.end < start or x.start > end for start, end in spoken) for x in words)
    print(f"{strays} of {len(words)} words lie in a silence")


def main(split: str, source: str, speakers: str, seconds: str, *rows: str) -> None:
    keep_freed_memory()  # as the commands do
    model, readers = adapt.load(source), readers_of(Path(split), speakers)
    recordings = [joined(reader, float(seconds)) for reader in readers]
    model.transcribe(readers[0].audio[0], language="en")  # It sets things up.
    for row in (row for row in rows if row in ("fluent", "peer")):
        compare(model, recordings, row)
    for row in (row for row in rows if row.startswith("steady:")):
        with steady(*map(float, row.split(":")[1:])):
            compare(model, recordings, row)
    if "halting" in rows:
        timed = (model.transcribe((x, RATE), language="en").words for x, _ in recordings)
        pairs = zip(recordings, timed, strict=True)
        compare(model, [(halting(x, words), said) for (x, said), words in pairs], "halting")
    if "hour" in rows:
        an_hour(model, readers[0])


if __name__ == "__main__":
    main(*sys.argv[1:])
