"""`adapt serve` under load: its latency beside faster-whisper's, its throughput and its memory.

    python -m benchmarks.networks.server SPLIT SOURCE PROFILES 2000 [dtype=bfloat16]

PROFILES holds eight or more, as `benchmarks.networks.minutes` writes them. The utterances are the
split's that last about 5 s. The number is that of the requests over which memory is watched; those
are cut to 1.5 s. The server is a process of its own, and takes any further settings.
"""

import io
import shutil
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle, islice
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

from adapt.data.readers.sources import read_speech
from adapt.formats.audio import audio_shape
from benchmarks.networks.runtimes import stock_faster_whisper
from benchmarks.networks.serving import serving, wav_of
from benchmarks.networks.speech import RATE, audio_of

_PROFILES, _IN_USE, _CLIENTS, _UTTERANCES = 100, 8, 16, 32


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    started, result = time.monotonic(), work()
    return time.monotonic() - started, result


def main(split: str, source: str, profiles: str, count: str, *settings: str) -> None:
    every = read_speech(Path(split), Path(split).parent)
    fitting = [
        utterance for utterance in every if 4.5 < audio_shape(utterance.source()).seconds < 5.5
    ]
    audio = audio_of(fitting[:: len(fitting) // _UTTERANCES][:_UTTERANCES])
    asked = [(wav_of(samples), f"p{n % _IN_USE}") for n, samples in enumerate(audio)]
    with (
        TemporaryDirectory() as folder,
        serving(f"source={source}", f"profiles={folder}", *settings) as (client, memory),
    ):
        originals = cycle(sorted(path.parent for path in Path(profiles).glob("*/profile.json")))
        for number, original in enumerate(islice(originals, _PROFILES)):
            shutil.copytree(original, Path(folder, f"p{number}"))

        def ask(request: tuple[bytes, str]) -> str:
            return client.audio.transcriptions.create(
                file=request[0], model=request[1], language="en"
            ).text

        def theirs(request: tuple[bytes, str]) -> list[Any]:
            return list(stock_faster_whisper(source).transcribe(io.BytesIO(request[0]), "en")[0])

        def together(requests: Sequence[tuple[bytes, str]]) -> list[str]:
            with ThreadPoolExecutor(_CLIENTS) as pool:
                return list(pool.map(ask, requests))

        together(asked), theirs(asked[0])
        ours, alone = zip(*(timed(lambda x=x: ask(x)) for x in asked), strict=True)  # type: ignore[misc]
        peer = median(timed(lambda x=x: theirs(x))[0] for x in asked)  # type: ignore[misc]
        print(f"Median seconds a request: {median(ours):.3f}, and {peer:.3f} in faster-whisper")
        seconds, texts = timed(lambda: together(asked * 3))
        same = sum(map(str.__eq__, texts, alone * 3))
        print(
            f"{_CLIENTS} clients: {3 * sum(ours) / seconds:.2f} times one client's throughput; "
            f"{same} of {len(texts)} texts the same"
        )
        before, brief = memory(), [wav_of(samples[: 3 * RATE // 2]) for samples in audio]
        together([(brief[0], f"p{number}") for number in range(_PROFILES)])
        print(f"{_PROFILES} profiles: from {before:.0f} to {memory():.0f} MB", flush=True)
        readings = []
        for _ in range(4):
            together([(brief[n % len(brief)], f"p{n % _PROFILES}") for n in range(int(count) // 4)])
            readings.append(f"{memory():.0f}")
        print(f"After each quarter of {count} more requests: {', '.join(readings)} MB")


if __name__ == "__main__":
    main(*sys.argv[1:])
