"""Parakeet in the two runtimes of its apps: how much of a profile's gain survives, and their speed.

    python -m benchmarks.networks.onnx_runtimes gain SPLIT SOURCE ::5 PROFILES
    python -m benchmarks.networks.onnx_runtimes speed SPLIT SOURCE 0:1 PROFILE

Both run our exports, in 8 bits. PROFILES is a folder that `benchmarks.networks.minutes` wrote. The
speed is of 5 s, and of ten minutes of the first speaker. We get those as one recording, and must
find the speech and time its words, while the runtimes get them cut into utterances.
"""

import statistics
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import onnx_asr
import onnxruntime
import sherpa_onnx
import torch
from torch import Tensor

import adapt
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.networks.readers import Reader, readers_of
from benchmarks.networks.speech import RATE, audio_of, errors_of

Runtime = Callable[[Sequence[Tensor]], list[str]]


def in_onnx_asr(folder: Path, quantize: str) -> Runtime:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    # With a slash, the name is none of its own, so the folder's config says what the model is.
    model = onnx_asr.load_model(
        "local/model",
        folder,
        quantization="int8" if quantize == "int8" else None,
        sess_options=options,
    )
    return lambda audio: [model.recognize(samples.numpy()).strip() for samples in audio]


def in_sherpa_onnx(folder: Path, quantize: str) -> Runtime:
    suffix = ".int8.onnx" if quantize == "int8" else ".onnx"
    recogniser = sherpa_onnx.OfflineRecognizer.from_transducer(
        *(str(folder / f"{part}{suffix}") for part in ("encoder", "decoder", "joiner")),
        str(folder / "tokens.txt"),
        num_threads=torch.get_num_threads(),
        model_type="nemo_transducer",
    )

    def hear(samples: Tensor) -> str:
        stream = recogniser.create_stream()
        stream.accept_waveform(RATE, samples.numpy())
        recogniser.decode_stream(stream)
        return stream.result.text.strip()

    return lambda audio: list(map(hear, audio))


RUNTIMES = {"onnx-asr": in_onnx_asr, "sherpa-onnx": in_sherpa_onnx}


def every_runtime(model: adapt.Model, profile: adapt.Profile | None) -> dict[str, Runtime]:
    def ours(audio: Sequence[Tensor]) -> list[str]:
        return list(map(str, model.transcribe([(x, RATE) for x in audio], profile=profile)))

    with TemporaryDirectory() as folder:
        model.export(folder, profile=profile, format="onnx")
        return {"ours": ours} | {name: x(Path(folder), "int8") for name, x in RUNTIMES.items()}


def gain(model: adapt.Model, readers: Sequence[Reader], profiles: Path) -> None:
    stock, before, after = every_runtime(model, None), Counter[str](), Counter[str]()
    for reader in readers:
        audio = [samples for samples, _ in reader.audio]
        adapted = every_runtime(model, adapt.Profile.load(profiles / reader.name))
        for errors, runtimes in ((before, stock), (after, adapted)):
            errors.update(
                {n: errors_of(reader.texts, x(audio)).errors for n, x in runtimes.items()}
            )
        del adapted, runtimes  # Each holds its weights.
    for name in stock:
        print(
            f"{name}: {before[name]} to {after[name]} errors, {1 - after[name] / before[name]:.1%}"
        )


def speed(model: adapt.Model, readers: Sequence[Reader], profile: Path) -> None:
    audio = audio_of([*readers[0].scored, *readers[0].enrolment])
    whole, short = torch.cat(audio), max(audio, key=len)[: 5 * RATE]

    def seconds(runtime: Runtime, given: Sequence[Tensor]) -> float:
        started = time.monotonic()
        runtime(given)
        return time.monotonic() - started

    for name, runtime in every_runtime(model, adapt.Profile.load(profile)).items():
        once = statistics.median(seconds(runtime, [short]) for _ in range(15))
        long = seconds(runtime, [whole] if name == "ours" else audio)
        print(f"{name}: {once:.3f} s for 5 s, and {long:.1f} s for {len(whole) / RATE:.0f} s")


def main(what: str, split: str, source: str, speakers: str, profiles: str) -> None:
    keep_freed_memory()  # as the commands do
    measure = {"gain": gain, "speed": speed}[what]
    measure(adapt.load(source), readers_of(Path(split), speakers), Path(profiles))


if __name__ == "__main__":
    main(*sys.argv[1:])
