"""How often enrolment's check doubts a true transcript, and how often it catches a false one.

    python -m benchmarks.transcript_check SOURCE STRIDE data=speechocean data.root=DIR

Each STRIDE-th speaker's utterances are checked as one enrolment: as they are, with every fourth
transcript taken from the next utterance, and with all of them so. The lexicon is the model's own.
"""

import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import gettempdir
from typing import Any

import torch
from hydra import compose, initialize_config_dir

from adapt.cli.config_folder import CONFIGS
from adapt.cli.default_method import with_default_method
from adapt.cli.source_jobs import open_source
from adapt.cli.workspace import build_passes
from adapt.data.utterance import Utterance
from adapt.features.activity import speech_seconds
from adapt.recipes.recognition.enrolment import listen_once
from adapt.recipes.recognition.evidence import misfits
from benchmarks.networks.speech import speakers_of

_SWAPPED_EVERY = 4


def main(model: str, stride: str, *overrides: str) -> None:
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        config = compose("enrollment", with_default_method([f"source={model}", "language=en"]))
    source, counts = open_source(config), Counter[str]()
    speakers = speakers_of(overrides, int(stride))
    source.choose_method()
    recogniser, _ = source.enroller(speakers[0])

    @torch.no_grad()
    def fits(utterances: Sequence[Utterance], passes: Any) -> dict[int, float]:
        (batch,) = listen_once(recogniser, recogniser.spelt(utterances), passes).batches
        return recogniser.fits(batch, range(len(utterances)))

    with build_passes(config, Path(gettempdir())) as passes:
        for own in speakers:
            shifted = [replace(u, words=own[(n + 1) % len(own)].words) for n, u in enumerate(own)]
            true, false = fits(own, passes), fits(shifted, passes)
            silent = {n for n, u in enumerate(own) if not speech_seconds(*u.load())}
            for name, swapped in {
                "none": set(),
                "some": set(range(0, len(own), _SWAPPED_EVERY)),
                "all": set(range(len(own))),
            }.items():
                mixed = {n: x for n, x in true.items() if n not in swapped}
                mixed |= {n: x for n, x in false.items() if n in swapped}
                named = silent.union(misfits(mixed, recogniser.fit_scale))
                counts[f"{name}: false alarms"] += len(named - swapped)
                counts[f"{name}: true"] += len(own) - len(swapped)
                counts[f"{name}: caught"] += len(named & swapped)
                counts[f"{name}: false"] += len(swapped)
                counts[f"{name}: refused"] += 2 * len(named) > len(own)
    for name in ("none", "some", "all"):
        shares = (
            f"{event} {counts[f'{name}: {event}']} of {total} "
            f"({100 * counts[f'{name}: {event}'] / total:.1f}%)"
            for event, kind in (("false alarms", "true"), ("caught", "false"))
            if (total := counts[f"{name}: {kind}"])
        )
        refused = f"{counts[f'{name}: refused']} of {len(speakers)} speakers refused"
        print(f"{name} swapped: {', '.join(shares)}; {refused}")


if __name__ == "__main__":
    main(*sys.argv[1:])
