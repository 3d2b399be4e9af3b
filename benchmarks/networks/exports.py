"""How much of a profile's gain survives in faster-whisper and in whisper.cpp.

    python -m benchmarks.networks.exports SPLIT SOURCE 0:6:2 PROFILES ct2:int8 ggml:int8

PROFILES is a folder that `benchmarks.networks.minutes` wrote. Each row exports the stock model and
every profile in that format and type, and runs both in that runtime, with its timestamps and five
beams. A speaker's scored utterances are joined into one recording. Our own row is the yardstick.
"""

import sys
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from faster_whisper import WhisperModel
from pywhispercpp.model import Model as WhisperCpp
from torch import Tensor

import adapt
from adapt.formats.transcripts import Span
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import RATE, errors_of


def segments_in(folder: Path, form: str, samples: Tensor) -> list[Span]:
    """By the runtime that takes this format."""
    threads = torch.get_num_threads()
    if form == "ct2":
        found, _ = WhisperModel(str(folder), "cpu", cpu_threads=threads).transcribe(
            samples.numpy(), "en"
        )
        return [Span(segment.start, segment.end, segment.text.strip()) for segment in found]
    runtime = WhisperCpp(
        str(folder / "ggml-model.bin"),
        params_sampling_strategy=1,
        redirect_whispercpp_logs_to=None,
        n_threads=threads,
        beam_search={"beam_size": 5, "patience": -1.0},
        print_progress=False,
    )
    return [
        Span(x.t0 / 100, x.t1 / 100, x.text.strip())
        for x in runtime.transcribe(samples.numpy(), language="en")
    ]


def main(split: str, source: str, speakers: str, profiles: str, *rows: str) -> None:
    model, pause = adapt.load(source), torch.zeros(RATE // 2)
    for row in ("ours", *rows):
        (form, _, kind), errors = row.partition(":"), Counter[str]()
        for reader in readers_of(Path(split), speakers):
            whole = torch.cat([part for samples, _ in reader.audio for part in (samples, pause)])
            for name, profile in {
                "stock": None,
                "adapted": adapt.Profile.load(Path(profiles, reader.name)),
            }.items():
                if row == "ours":
                    text = model.transcribe((whole, RATE), profile=profile, language="en").text
                else:
                    with TemporaryDirectory() as folder:
                        model.export(folder, profile=profile, format=form, quantize=kind)
                        text = " ".join(
                            segment.text for segment in segments_in(Path(folder), form, whole)
                        )
                errors[name] += (found := errors_of([" ".join(reader.texts)], [text])).errors
            errors["words"] += found.words
        gain = 1 - errors["adapted"] / errors["stock"]
        print(
            "{}: {stock} to {adapted} errors in {words} words, {:.1%} fewer".format(
                row, gain, **errors
            ),
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
