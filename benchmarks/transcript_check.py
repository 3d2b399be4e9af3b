"""How often enrolment's check doubts a true transcript, and how often it catches a false one.

    python -m benchmarks.transcript_check SOURCE STRIDE data=speechocean data.root=DIR

Each STRIDE-th speaker's utterances are checked as one enrolment: as they are, with every fourth
transcript taken from the next utterance, and with all of them so. The lexicon is the model's own.
"""

import sys
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import gettempdir

import torch

from adapt.api.clips import transcript_fit
from adapt.cli.foreign_jobs import ForeignSource
from adapt.cli.workspace import build_passes
from adapt.data.utterance import Utterance
from adapt.features.activity import speech_seconds
from adapt.formats.network_folders import names_a_network
from adapt.misfits import FitScale, misfits
from adapt.neural.source import NetworkSource
from adapt.recipes.engine.passes import Passes
from adapt.recipes.recognition.enrolment import listen_once
from benchmarks.networks.speech import audio_of, speakers_of, texts_of
from benchmarks.runs import config_of

_SWAPPED_EVERY = 4


Fits = Callable[[Sequence[Utterance]], dict[int, float]]


def checker(model: str, first: Sequence[Utterance], passes: Passes) -> tuple[Fits, FitScale]:
    if names_a_network(model):
        network = NetworkSource(model).load("en")

        def network_fits(utterances: Sequence[Utterance]) -> dict[int, float]:
            pairs = zip(audio_of(utterances), texts_of(utterances), strict=True)
            found = (transcript_fit(network, *pair) for pair in pairs)
            return {index: fit for index, fit in enumerate(found) if fit is not None}

        return network_fits, network.fit_scale
    source = ForeignSource(config_of(f"source={model}", name="enrollment"))
    source.choose_method()
    recogniser, _ = source.enroller(first)

    @torch.no_grad()
    def fits(utterances: Sequence[Utterance]) -> dict[int, float]:
        (batch,) = listen_once(recogniser, recogniser.spelt(utterances), passes).batches
        return recogniser.fits(batch, range(len(utterances)))

    return fits, recogniser.fit_scale


def main(model: str, stride: str, *overrides: str) -> None:
    speakers, counts = speakers_of(overrides, int(stride)), Counter[str]()
    with build_passes(config_of(), Path(gettempdir())) as passes:
        fits, scale = checker(model, speakers[0], passes)
        for own in speakers:
            shifted = [replace(u, words=own[(n + 1) % len(own)].words) for n, u in enumerate(own)]
            true, false = fits(own), fits(shifted)
            silent = {n for n, u in enumerate(own) if not speech_seconds(*u.load())}
            for name, swapped in {
                "none": set(),
                "some": set(range(0, len(own), _SWAPPED_EVERY)),
                "all": set(range(len(own))),
            }.items():
                mixed = {n: x for n, x in true.items() if n not in swapped}
                mixed |= {n: x for n, x in false.items() if n in swapped}
                named = silent.union(misfits(mixed, scale))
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
