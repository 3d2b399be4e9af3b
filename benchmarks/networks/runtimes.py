"""An adapted Whisper in our decoder, in transformers' pipeline and in faster-whisper.

    OMP_NUM_THREADS=1 python -m benchmarks.networks.runtimes MODEL STRIDE BEAMS data=speechocean

MODEL is a folder that adapt enroll wrote. All decode every STRIDE-th speaker with BEAMS beams, in
English and without timestamps. Times are CPU seconds from samples to text, after loading.
"""

import sys
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from ctranslate2.converters import TransformersConverter
from faster_whisper import WhisperModel
from torch import Tensor
from transformers import pipeline

from adapt.formats.networks.folders import NetworkFolder
from adapt.neural.source import NetworkSource
from adapt.settings import Decoding
from benchmarks.measure import timed
from benchmarks.networks.speech import audio_of, errors_of, rate_of, speakers_of, texts_of

Transcribe = Callable[[Sequence[Tensor]], list[str]]


@cache
def stock_faster_whisper(source: str) -> WhisperModel:
    """In 8 bits, on as many threads as torch has."""
    with TemporaryDirectory() as scratch:
        copied = ["tokenizer.json", "preprocessor_config.json"]
        converter = TransformersConverter(str(NetworkFolder(source).path), copy_files=copied)
        converter.convert(scratch, force=True)
        return WhisperModel(
            scratch, "cpu", compute_type="int8", cpu_threads=torch.get_num_threads()
        )


def faster_whisper(model: Path, scratch: Path, precision: str, beams: int) -> Transcribe:
    copied = ["tokenizer.json", "preprocessor_config.json"]
    TransformersConverter(str(model), copy_files=copied).convert(str(scratch), force=True)
    runtime = WhisperModel(
        str(scratch), "cpu", compute_type=precision, cpu_threads=torch.get_num_threads()
    )

    def one(samples: Tensor) -> str:
        segments, _ = runtime.transcribe(
            samples.numpy(), "en", beam_size=beams, temperature=0, without_timestamps=True
        )
        return "".join(segment.text for segment in segments).strip()

    return lambda audio: list(map(one, audio))


def transformers_pipeline(model: Path, beams: int) -> Transcribe:
    recogniser = pipeline("automatic-speech-recognition", str(model), device="cpu")
    options = {"language": "en", "num_beams": beams}
    return lambda audio: [
        recogniser(x.numpy(), generate_kwargs=options)["text"].strip() for x in audio
    ]


def main(model: str, stride: str, beams: str, *overrides: str) -> None:
    utterances = [
        utterance for speaker in speakers_of(overrides, int(stride)) for utterance in speaker
    ]
    audio, texts = audio_of(utterances), texts_of(utterances)
    network = NetworkSource(model).load("en", copies=1)
    decoding = Decoding(beams=int(beams))

    def ours(waveforms: Sequence[Tensor]) -> list[str]:
        return [guess.text for guess in network.transcribe(waveforms, decoding)]

    with TemporaryDirectory() as scratch:
        rows: dict[str, Transcribe] = {
            "ours": ours,
            "ours, one at a time": lambda waveforms: [
                ours([waveform])[0] for waveform in waveforms
            ],
            "faster-whisper, int8": faster_whisper(Path(model), Path(scratch), "int8", int(beams)),
            "pipeline": transformers_pipeline(Path(model), int(beams)),
        }
        for name, transcribe in rows.items():
            seconds, heard = timed(partial(transcribe, audio))
            print(f"{name}: WER {rate_of(errors_of(texts, heard))}, {seconds:.1f} s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
