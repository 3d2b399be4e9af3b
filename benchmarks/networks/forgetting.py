"""What a speaker's profile costs other people.

    python -m benchmarks.networks.forgetting SPLIT SOURCE ::5 PROFILE...

The stock model and each profile recognise a slice of the speakers of another corpus's SPLIT, and
detect the language of eight Spanish sentences in three voices of eSpeak NG.
"""

import sys
from pathlib import Path

import adapt
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import RATE, errors_of, rate_of
from benchmarks.networks.still_whisper import SPANISH, spoken


def main(split: str, source: str, speakers: str, *profiles: str) -> None:
    model, others = adapt.load(source), readers_of(Path(split), speakers)
    audio, texts = (
        [x for other in others for x in other.audio],
        [x for other in others for x in other.texts],
    )
    spanish = [(x, RATE) for voice in ("es", "es+m3", "es+f2") for x in spoken(SPANISH, voice)]
    for folder in (None, *profiles):
        profile = adapt.Profile.load(folder) if folder else None
        heard = [
            transcript.text
            for transcript in model.transcribe(audio, profile=profile, language="en")
        ]
        found = model.transcribe(spanish, profile=profile, language="auto", beams=1)
        detected = f"Spanish detected in {sum(x.language == 'es' for x in found)} of {len(found)}"
        print(
            f"{Path(folder or 'stock').name}: WER {rate_of(errors_of(texts, heard))}; {detected}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
