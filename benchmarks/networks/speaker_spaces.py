"""The time that a prior of `auto` costs: in one pass, and to enrol against PEFT's LoRA.

    python -m benchmarks.networks.speaker_spaces PRIOR STRIDE data=speechocean data.root=DIR

All start from the prior's mean voice, on every STRIDE-th speaker. Times are CPU seconds.
"""

import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from torch import Tensor, stack

from adapt.cli.objects import build_plain, method_settings
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import OWN_USE, USUAL_BEAMS
from adapt.recipes.neural.opening import Start
from benchmarks.measure import timed
from benchmarks.networks import lora_peer
from benchmarks.networks.speech import audio_of, speakers_of, texts_of
from benchmarks.runs import config_of

_PEER = "0.002:3"  # Its time depends only on the epochs.


def main(prior: str, stride: str, *overrides: str) -> None:
    config = config_of("model=whisper", "adapt=network/auto", *overrides)
    start, method = (
        Start(config.model.source, Path(prior)),
        build_plain(method_settings(config.adapt)),
    )
    if not method.adopt(start.space()):
        sys.exit(f"{prior} is not a prior of auto")
    network, decoding = start.load("en", copies=3), OWN_USE._replace(beams=USUAL_BEAMS)

    def in_one_pass(audio: list[Tensor]) -> object:
        states = method.enroll_each(network, [[Clip(samples, "", 0.0)] for samples in audio])
        return method.transcribe(network, audio, stack([x.coefficients for x in states]), decoding)

    def jobs(audio: list[Tensor], texts: list[str]) -> dict[str, Callable[[], object]]:
        ten = audio[:10], texts[:10]
        return {
            "transcribing, unadapted": lambda: network.transcribe(audio, decoding),
            "transcribing, in one pass": lambda: in_one_pass(audio),
            "enrolling, auto": lambda: lora_peer.ours(network, method, *ten),
            "enrolling, PEFT": lambda: lora_peer.peer(network, method.tuning, *ten, _PEER),
        }

    speakers, seconds = speakers_of(overrides, int(stride)), Counter[str]()
    network.transcribe(audio_of(speakers[0][:2]), decoding)  # The first call is slower.
    for own in speakers:
        seconds.update(
            {name: timed(job)[0] for name, job in jobs(audio_of(own), texts_of(own)).items()}
        )
    for name, total in seconds.items():
        print(f"{name}: {total / len(speakers):.2f} s a speaker")


if __name__ == "__main__":
    main(*sys.argv[1:])
