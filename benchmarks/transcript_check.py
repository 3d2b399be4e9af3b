"""How often enrolment's check doubts a true transcript, and how often it catches a false one.

    python -m benchmarks.transcript_check SOURCE STRIDE data=speechocean data.root=DIR

Ten utterances of each STRIDE-th speaker are checked as one enrolment: as they are; with three
transcripts of which the first or the second half is other words; with three that are wholly the
next utterance's; and with all so. The lexicon is the model's own.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import gettempdir

import torch

from adapt.cli.foreign_jobs import ForeignSource
from adapt.cli.workspace import build_passes
from adapt.data.utterance import Utterance
from adapt.features.activity import speech_seconds
from adapt.formats.networks.folders import names_a_network
from adapt.misfits import Fit, FitScale, misfits
from adapt.neural.enrol.checks import transcript_fit
from adapt.neural.source import NetworkSource
from adapt.recipes.engine.passes import Passes
from adapt.recipes.recognition.enrolment import listen_once
from benchmarks.networks.speech import audio_of, speakers_of, texts_of
from benchmarks.runs import config_of

_UTTERANCES = 10
Fits = Callable[[Sequence[Utterance]], dict[int, Fit]]


def checker(model: str, first: Sequence[Utterance], passes: Passes) -> tuple[Fits, FitScale]:
    if names_a_network(model):
        network = NetworkSource(model).load("en")

        def network_fits(utterances: Sequence[Utterance]) -> dict[int, Fit]:
            pairs = zip(audio_of(utterances), texts_of(utterances), strict=True)
            found = (transcript_fit(network, *pair) for pair in pairs)
            return {index: fit for index, fit in enumerate(found) if fit is not None}

        return network_fits, network.defaults.fit_scale
    source = ForeignSource(config_of(f"source={model}", name="enrollment"))
    source.choose_method()
    recogniser, _ = source.enroller(first)

    @torch.no_grad()
    def fits(utterances: Sequence[Utterance]) -> dict[int, Fit]:
        (batch,) = listen_once(recogniser, recogniser.spelt(utterances), passes).batches
        return recogniser.fits(batch, range(len(utterances)))

    return fits, recogniser.fit_scale


def half_wrong(utterances: Sequence[Utterance], index: int) -> Utterance:
    """The other words are those of the utterances that follow."""
    words, others = utterances[index].words or (), [*utterances[index + 1 :], *utterances[:index]]
    wrong = [word for other in others for word in other.words or ()][: (len(words) + 1) // 2]
    mixed = (*wrong, *words[len(wrong) :]) if index % 2 else (*words[: -len(wrong)], *wrong)
    return replace(utterances[index], words=mixed)


def main(model: str, stride: str, *overrides: str) -> None:
    every, counts = speakers_of(overrides, int(stride)), defaultdict[str, Counter[str]](Counter)
    speakers = [speaker[:: max(1, len(speaker) // _UTTERANCES)][:_UTTERANCES] for speaker in every]
    with build_passes(config_of(), Path(gettempdir())) as passes:
        fits, scale = checker(model, speakers[0], passes)
        for number, utterances in enumerate(speakers):
            shifted = [
                replace(u, words=utterances[(n + 1) % len(utterances)].words)
                for n, u in enumerate(utterances)
            ]
            true, false, three = (
                fits(utterances),
                fits(shifted),
                range(number % 3, len(utterances), 3)[:3],
            )
            halves = fits(
                [half_wrong(utterances, n) if n in three else u for n, u in enumerate(utterances)]
            )
            silent = {n for n, u in enumerate(utterances) if not speech_seconds(*u.load())}
            for name, wrong, changed in (
                ("All true", true, ()),
                ("Three half wrong", halves, three),
                ("Three wrong", false, three),
                ("All wrong", false, range(len(utterances))),
            ):
                mixed = {n: x for n, x in true.items() if n not in changed}
                mixed |= {n: x for n, x in wrong.items() if n in changed}
                named = silent.union(misfits(mixed, scale))
                counts[name].update(
                    false_alarms=len(named.difference(changed)),
                    true=len(utterances) - len(changed),
                    caught=len(named.intersection(changed)),
                    false=len(changed),
                    refused=int(2 * len(named) > len(utterances)),
                )
    for name, found in counts.items():
        shares = (
            f"{event} {found[event]} of {found[kind]} ({found[event] / found[kind]:.1%})"
            for event, kind in (("false_alarms", "true"), ("caught", "false"))
            if found[kind]
        )
        print(f"{name}: {', '.join(shares)}; {found['refused']} of {len(speakers)} refused")


if __name__ == "__main__":
    main(*sys.argv[1:])
