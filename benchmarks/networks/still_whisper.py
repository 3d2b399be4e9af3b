"""What adapting leaves of Whisper's other habits, through transformers' own `generate`.

    python -m benchmarks.networks.still_whisper openai/whisper-tiny MODEL... data=an4 data.root=DIR

`data` is the other corpus. The rest is spoken by eSpeak NG, so it needs the extra `demo`.
"""

import sys
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import torch
from torch import Tensor

from adapt.data.espeak import espeak
from adapt.formats.audio import resample
from adapt.formats.transcripts import Span
from adapt.neural.source import NetworkSource
from adapt.repeats import without_loops
from adapt.scoring.normalisers import basic
from adapt.settings import Decoding
from benchmarks.networks.speech import RATE, audio_of, errors_of, rate_of, speakers_of, texts_of

AS_TRANSFORMERS = Decoding(fast=False, guard=False, beams=1)
ENGLISH = [
    "Where did you put the keys to the garage?",
    "On Monday, we will take the train to London.",
    "The water is cold, but the children want to swim.",
    "Can you tell me the way to the station?",
    "My sister Mary works in a hospital in Paris.",
    "If it rains tomorrow, the game will be cancelled.",
    "How many people are coming to dinner?",
    "We bought apples, bread, milk and cheese.",
    "The president of France will visit Germany in April.",
    "Please close the window before you leave the office.",
    "Why is the computer making that noise?",
    "I think that Peter has already finished his homework.",
]
SPANISH = [
    "Mi hermana trabaja en un hospital de Madrid.",
    "Los niños juegan en el parque por la tarde.",
    "Mañana vamos a comprar pan y leche.",
    "La casa de mis padres tiene un jardín muy grande.",
    "¿Dónde está la estación de tren?",
    "El presidente habla con los periodistas.",
    "Me gusta mucho la música clásica.",
    "Hoy hace frío y no quiero salir de casa.",
]
_VOICES = "", "+m3", "+f2"
_PAUSE_SECONDS, _NEAR_SECONDS = 0.7, 0.5


def spoken(texts: Sequence[str], voice: str) -> list[Tensor]:
    said = (torch.from_numpy(espeak().say(text, voice, 150, 50)) for text in texts)
    return [resample(samples, espeak().sample_rate, RATE) for samples in said]


def transcribed(
    network: Any,
    audio: Sequence[Tensor],
    language: str = "en",
    decoding: Decoding = AS_TRANSFORMERS,
) -> list[str]:
    network.language = language
    return [guess.text for guess in network.transcribe(audio, decoding)]


def style(
    network: Any, voices: Sequence[str] = _VOICES[:2], decoding: Decoding = AS_TRANSFORMERS
) -> dict[str, Any]:
    """Counts over English sentences."""
    audio = [samples for voice in voices for samples in spoken(ENGLISH, f"en-us{voice}")]
    heard = transcribed(network, audio, "en", decoding)
    letters = [letter for text in heard for letter in text if letter.isalpha()]
    return {
        "errors": errors_of(ENGLISH * len(voices), heard),
        "share of capitals": round(sum(map(str.isupper, letters)) / len(letters), 3),
        "capitals inside": sum(word.istitle() for text in heard for word in text.split()[1:]),
        "ends in a mark": sum(text.endswith((".", "?", "!")) for text in heard),
        "question marks": sum(text.count("?") for text in heard),
        "commas": sum(text.count(",") for text in heard),
    }


def timestamped(network: Any, samples: Tensor) -> list[Span]:
    """By the timestamp tokens and the sequential algorithm that other runtimes use."""
    inputs = network.extractor(
        samples.numpy(),
        sampling_rate=RATE,
        truncation=False,
        padding="longest",
        return_attention_mask=True,
        return_tensors="pt",
    )
    options = {"language": "en", "task": "transcribe", "return_timestamps": True}
    (found,) = network.model.generate(**inputs, return_segments=True, **options)["segments"]
    return [
        Span(float(x["start"]), float(x["end"]), network.tokens.text(x["tokens"].tolist()))
        for x in found
    ]


def long_recording(network: Any, voices: Sequence[str] = _VOICES) -> dict[str, Any]:
    """The sentences with pauses between them. A segment should end in one of those."""
    pause = torch.zeros(round(_PAUSE_SECONDS * RATE))
    parts = [torch.cat([x, pause]) for voice in voices for x in spoken(ENGLISH, f"en-us{voice}")]
    middles = [end / RATE - _PAUSE_SECONDS / 2 for end in accumulate(map(len, parts))]
    spans = timestamped(network, torch.cat(parts))
    misses = [min(abs(span.end - middle) for middle in middles) for span in spans]
    return {
        "seconds": round(middles[-1]),
        "errors": errors_of([" ".join(ENGLISH * len(voices))], [" ".join(x.text for x in spans)]),
        "segments": len(spans),
        "ending in a pause": sum(miss < _PAUSE_SECONDS / 2 + _NEAR_SECONDS for miss in misses),
    }


def silence(network: Any) -> dict[str, Any]:
    """Other lengths and levels than those of the training's anchors."""
    generator = torch.Generator().manual_seed(1)
    sizes = (1, 0), (5, 0), (20, 0), (4, 0.001), (8, 0.01), (15, 0.03)
    audio = [level * torch.randn(seconds * RATE, generator=generator) for seconds, level in sizes]
    return {"words": sum(len(basic([text])) for text in transcribed(network, audio))}


def spanish(
    network: Any, voices: Sequence[str] = _VOICES, decoding: Decoding = AS_TRANSFORMERS
) -> dict[str, Any]:
    audio = [samples for voice in voices for samples in spoken(SPANISH, f"es{voice}")]
    heard = transcribed(network, audio, "es", decoding)
    return {
        "errors": errors_of(SPANISH * len(voices), heard, basic),
        "detected": sum(network.detect_language([samples], [None]) == "es" for samples in audio),
    }


def main(*arguments: str) -> None:
    overrides = [argument for argument in arguments if "=" in argument]
    other = [utterance for speaker in speakers_of(overrides) for utterance in speaker]
    for source in (argument for argument in arguments if "=" not in argument):
        network = NetworkSource(source).load("en", copies=1)
        heard = transcribed(network, audio_of(other))
        loops = sum(without_loops(text.split()) != text.split() for text in heard)
        forgetting: dict[str, Any] = {"errors": errors_of(texts_of(other), heard), "loops": loops}
        rows = {"other corpus": forgetting}
        rows |= {x.__name__: x(network) for x in (style, long_recording, silence, spanish)}
        print(source)
        for name, row in rows.items():
            cells = (f"{key} {rate_of(x) if key == 'errors' else x}" for key, x in row.items())
            print(f"  {name}: {', '.join(cells)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
