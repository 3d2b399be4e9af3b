"""A prior of `auto` against PEFT's LoRA from the same mean voice, and the ceiling of its terms.

    python -m benchmarks.networks.speaker_spaces PRIOR STRIDE ROW... data=speechocean data.root=DIR

Every STRIDE-th speaker enrols on their first ten utterances, in sentence case, and is scored on the
rest. A row is one of these, and times are CPU seconds for a speaker.

    start         the mean voice
    one_pass      each scored utterance adapts to its own sound; that counts as transcribing
    coefficients  the terms alone, without the step in all weights
    auto          all of it
    ceiling       the terms, fitted by L-BFGS to the scored speech and its own transcripts
    0.001:2       the peer, with that learning rate and so many epochs
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from adapt.cli.objects import build_plain, method_settings
from adapt.neural.core.changes import Changes
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Query
from adapt.neural.core.speaker import Speaker
from adapt.neural.methods.priors import map_in
from adapt.neural.source import NetworkSource
from adapt.neural.speakers.accumulation import accumulate
from adapt.scoring.error_rates import WordErrors
from adapt.settings import Decoding
from benchmarks.measure import timed
from benchmarks.networks import lora_peer
from benchmarks.networks.speech import audio_of, errors_of, rate_of, speakers_of, texts_of
from benchmarks.runs import config_of

_UTTERANCES, _CEILING_STEPS, _CEILING_PRIOR = 10, 12, 0.01
_DECODING = Decoding()


class Result(NamedTuple):
    errors: WordErrors
    nats: float  # of the scored transcripts
    enrolling: float
    transcribing: float


def ceiling(network: Any, space: Any, clips: Sequence[Clip]) -> Tensor:
    """Coefficients (J,), under a prior that is 30 times weaker than enrolment's."""
    coefficients = torch.zeros(1, space.size, requires_grad=True)
    optimiser = torch.optim.LBFGS(
        [coefficients], max_eval=_CEILING_STEPS, line_search_fn="strong_wolfe"
    )

    def loss() -> Tensor:
        optimiser.zero_grad()
        view = network.as_speaker(Speaker(space=space, coefficients=coefficients))
        nats = sum(view.text_costs(clip.samples, [clip.text]) for clip in clips)
        (total := nats + _CEILING_PRIOR * coefficients.square().sum() / 2).backward()
        return total

    optimiser.step(loss)
    return coefficients.detach()[0]


def adapted(row: str, network: Any, method: Any, audio: list[Tensor], texts: list[str]) -> Changes:
    clips = [Clip(x, f"{text.capitalize()}.") for x, text in zip(audio, texts, strict=True)]
    space, given = method.space, clips[:_UTTERANCES]
    if row == "auto":
        return method(network, given).folded(network).speaker.changes
    if row == "coefficients":
        return space.folded(
            network.model, network.sites, space(accumulate(space, network, [given]))[0]
        )[0]
    if row == "ceiling":
        return space.folded(
            network.model, network.sites, ceiling(network, space, clips[_UTTERANCES:])
        )[0]
    if row in ("start", "one_pass"):
        return Changes()
    model = lora_peer.peer(network, method.tuning, audio[:_UTTERANCES], texts[:_UTTERANCES], row)
    return Changes(replaced={name: model.get_parameter(name) for name in network.tunable()})


def run(row: str, network: Any, method: Any, audio: list[Tensor], texts: list[str]) -> Result:
    enrolling, changes = timed(lambda: adapted(row, network, method, audio, texts))
    audio, texts = audio[_UTTERANCES:], texts[_UTTERANCES:]
    network = network.as_speaker(Speaker(changes))

    def transcribe() -> Any:
        if row != "one_pass":
            return network.transcribe(audio, _DECODING)
        anyone, language = Speaker(space=method.space), network.language
        queries = [Query(x, language, network.speaker_in(anyone, x, language)) for x in audio]
        return network.recognise(queries, _DECODING, timed=False)

    with torch.no_grad():
        transcribing, guesses = timed(transcribe)
        pairs = zip(audio, texts, strict=True)
        nats = sum(float(network.text_costs(x, [f"{text.capitalize()}."])) for x, text in pairs)
    errors = errors_of(texts, [guess.text for guess in guesses])
    return Result(errors, torch.nan if row == "one_pass" else nats, enrolling, transcribing)


def main(prior: str, stride: str, *arguments: str) -> None:
    overrides = [argument for argument in arguments if "=" in argument]
    config = config_of("model=whisper", "adapt=network/auto", *overrides)
    start, method = (
        NetworkSource(config.model.source, Path(prior)),
        build_plain(method_settings(config.adapt)),
    )
    if not (method.adopt(start.space()) and method.map.adopt(map_in(start))):
        sys.exit(f"{prior} is not a prior of auto")
    network, method.tuning_from = start.load("en", copies=3), torch.inf
    speakers = [
        (audio_of(speaker), texts_of(speaker)) for speaker in speakers_of(overrides, int(stride))
    ]
    network.transcribe(speakers[0][0][:2], _DECODING)  # The first call is slower.
    for row in (argument for argument in arguments if "=" not in argument):
        errors, *sums = zip(
            *(run(row, network, method, *speaker) for speaker in speakers), strict=True
        )
        nats, enrolling, transcribing = (sum(column) / len(speakers) for column in sums)
        print(
            f"{row}: WER {rate_of(sum(errors, WordErrors()))}, {nats:.2f} nats, "
            f"{enrolling:.2f} s to enrol, {transcribing:.2f} s to transcribe",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
