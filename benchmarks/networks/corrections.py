"""Whether a correction sticks, and what it does to other speech.

    python -m benchmarks.networks.corrections SPLIT SOURCE ::2 5 4

Of a slice of the speakers, the first 5 scored utterances that have an error are each corrected in a
new profile, and heard again: as they were, and a twentieth slower with faint noise. Then all scored
speech of the last two speakers is heard under 4 of the others' profiles, and under one with all.
"""

import sys
from itertools import islice
from pathlib import Path
from typing import Any

import torch

from adapt.neural.core.perturbations import at_speed
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.networks.minutes import load
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import RATE, errors_of


def varied(samples: torch.Tensor) -> tuple[torch.Tensor, int]:
    slower = at_speed(samples, 0.95)
    noise = torch.randn(len(slower), generator=torch.Generator().manual_seed(0))
    return slower + 0.03 * slower.std() * noise, RATE


def main(split: str, source: str, speakers: str, count: str, tried: str) -> None:
    keep_freed_memory()  # as the commands do
    model, (*readers, last_but_one, last) = load(source), readers_of(Path(split), speakers)
    cases, together = list[tuple[Any, str, str]](), None
    for reader in readers:
        found = (
            (x, y, model.transcribe(x, language="en").text)
            for x, y in zip(reader.audio, reader.texts, strict=True)
        )
        wrong = (case for case in found if errors_of(case[1:2], case[2:]).errors)
        cases += islice(wrong, int(count))
    profiles = [model.correct(audio, said, language="en") for audio, said, _ in cases]
    audio, said, before = map(list, zip(*cases, strict=True))
    again = [x.text for x in model.transcribe(audio, profile=profiles, language="en")]
    right = sum(not errors_of([x], [y]).errors for x, y in zip(said, again, strict=True))
    print(
        f"{right} of {len(cases)} corrected utterances come out wholly right; their errors go "
        f"from {errors_of(said, before).errors} to {errors_of(said, again).errors}"
    )
    changed = [varied(samples) for samples, _ in audio]
    stock, corrected = (
        errors_of(said, [x.text for x in model.transcribe(changed, profile=used, language="en")])
        for used in (None, profiles)
    )
    print(f"Slower and in noise, from {stock.errors} to {corrected.errors}", flush=True)
    for recording, text, _ in cases:
        together = model.correct(recording, text, profile=together, language="en")
    others, texts = last_but_one.audio + last.audio, last_but_one.texts + last.texts
    for profile in (
        None,
        *profiles[:: max(1, len(profiles) // int(tried))][: int(tried)],
        together,
    ):
        heard = [x.text for x in model.transcribe(others, profile=profile, language="en")]
        size = len(profile.corrections) if profile else 0
        print(
            f"Others make {errors_of(texts, heard).errors} errors under {size} corrections",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
