"""Settings of enrolment side by side, on the speakers of a dev set.

    python -m benchmarks.networks.recipes CACHE SPLIT SOURCE ::6 300 dtype=int8 epochs=3,rank=4

Each row changes some of the model's own `TuningSettings`, or the `dtype` in which it learns. The
speakers enrol on so many seconds, without the checks and the verdict. Their other speech is scored
by its expected wrong tokens, the sum of 1 - p over its transcripts, which needs no search and
varies far less by chance than a count of errors. A language with one speaker has no dev set, so
the end of their enrolment speech is scored. Results wait in the folder CACHE.
"""

import json
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random

import torch
import yaml

from adapt.neural.core.clips import UNCHANGED, Clip
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import STOCK, Speaker
from adapt.neural.core.views import share_transposed
from adapt.neural.enrol.clips import Recording, find_clips
from adapt.neural.methods.building import method_of
from adapt.neural.source import NetworkSource
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.networks.minutes import folder_of
from benchmarks.networks.readers import Reader, readers_of

_SCORED_CLIPS, _SCORED_CLIPS_OF_ONE_SPEAKER = 10, 25


def dev_readers(split: Path, speakers: str) -> list[Reader]:
    readers = readers_of(split, speakers)
    if not (split / "enroll").is_dir():
        return [replace(reader, scored=reader.scored[:_SCORED_CLIPS]) for reader in readers]
    speech, end = readers[0].enrolment, -_SCORED_CLIPS_OF_ONE_SPEAKER
    return [replace(readers[0], enrolment=speech[:end], scored=speech[end:])]


def clips_of(
    network: Network, speech: Sequence[tuple[tuple[torch.Tensor, int], str]]
) -> list[Clip]:
    recordings = [Recording(str(n), samples, text) for n, ((samples, _), text) in enumerate(speech)]
    return [span.clip(recordings) for span in find_clips(network, recordings)]


def learnt(network: Network, clips: Sequence[Clip], row: str) -> Speaker:
    pairs = (setting.split("=") for setting in row.split(",") if setting != "default")
    changed = {name: yaml.safe_load(value) for name, value in pairs}
    if dtype := changed.pop("dtype", None):
        network = network.view(dtype=getattr(torch, dtype))
        network.precision = dtype
    return method_of(replace(network.defaults.tuning, **changed))(network, clips).speaker


@torch.no_grad()
def wrong_tokens(network: Network, speaker: Speaker, clips: Sequence[Clip]) -> float:
    costs = (network.costs([[clip]], UNCHANGED, Random(0), speaker, 1.0) for clip in clips)
    return sum(float(cost.nats) for cost in costs)


def measure(
    folder: Path, network: Network, reader: Reader, seconds: float, rows: Sequence[str]
) -> dict[str, dict[str, float]]:
    scored = list(zip(reader.audio, reader.texts, strict=True))
    clips = cache(
        lambda: [clips_of(network, speech) for speech in (reader.speech(seconds), scored)]
    )
    results = {}
    for row in rows:
        if not (path := folder / f"{reader.name} {seconds:.0f} {row}.json").exists():
            (given, tested), started = clips(), time.process_time()
            speaker = STOCK if row == "stock" else learnt(network, given, row)
            taken = time.process_time() - started
            result = {"wrong": wrong_tokens(network, speaker, tested), "time": taken}
            path.write_text(json.dumps(result))
        results[row] = json.loads(path.read_text())
    return results


def main(store: str, split: str, source: str, speakers: str, seconds: str, *rows: str) -> None:
    keep_freed_memory()  # as the commands do
    (folder := folder_of(Path(store), Path(split), source)).mkdir(parents=True, exist_ok=True)
    readers, rows = dev_readers(Path(split), speakers), ("stock", *rows)
    network = NetworkSource(source).load(readers[0].language, precision="auto")
    share_transposed(network)
    results = [measure(folder, network, reader, float(seconds), rows) for reader in readers]
    for row in rows:
        wrong, times = ([result[row][key] for result in results] for key in ("wrong", "time"))
        each = ", ".join(f"{count:.1f}" for count in wrong)
        print(f"{row}: {sum(wrong):.1f} wrong tokens ({each}); {sum(times) / len(times):.0f} CPU s")


if __name__ == "__main__":
    main(*sys.argv[1:])
