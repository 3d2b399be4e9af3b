"""Which language is written under a profile whose English was only detected.

    python -m benchmarks.networks.languages DATA SOURCE test ::2 PROFILE

DATA holds speechocean762, german and dutch. The stock model, the profile and the profile's export
each hear ten utterances of a slice of the accented speakers, and the German and Dutch speech, one
utterance at a time and then four at a time.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import torch

import adapt
from adapt.data.readers.sources import read_speech
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import RATE, audio_of

_MOST, _JOINED = 40, 4  # utterances


def main(data: str, source: str, split: str, chosen: str, folder: str) -> None:
    accented = readers_of(Path(data, "speechocean762", split), chosen)
    sets = {
        ("speechocean762", "en"): [x for reader in accented for x in audio_of(reader.scored[:10])]
    }
    for name, code in (("german", "de"), ("dutch", "nl")):
        part = Path(data, name, "eval" if split == "test" else "enroll")
        sets[name, code] = audio = audio_of(read_speech(part)[:_MOST])
        starts = range(0, len(audio), _JOINED)
        sets[f"{name}, joined", code] = [torch.cat(audio[n : n + _JOINED]) for n in starts]
    model, profile = adapt.load(source), adapt.Profile.load(folder)
    with TemporaryDirectory() as export:
        model.export(export, profile=profile)
        ways = {"stock": (model, None), "profile": (model, profile)}
        for way, (hearer, used) in (ways | {"export": (adapt.load(export), None)}).items():
            for (name, code), audio in sets.items():
                found = hearer.transcribe([(x, RATE) for x in audio], profile=used, beams=1)
                right = sum(transcript.language == code for transcript in found)
                print(f"{way}, {name}: {right} of {len(audio)} are written as {code}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
