"""What writing gains on jargon: synthetic speech from a technical manual, with the rest as writing.

    python -m benchmarks.networks.spoken_manual MANUAL 90 SOURCE...

MANUAL is a folder of documents. From every tenth of them, it draws so many sentences that hold a
rare word, and Piper's voices speak those. The other documents are the writing. It needs piper-tts.
"""

import re
import sys
from collections import Counter
from pathlib import Path
from random import Random

import numpy as np
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig
from sentencex import segment
from wordfreq import zipf_frequency

from adapt.api.documents import read_document
from adapt.formats.documents.reading import documents_in
from benchmarks.networks.minutes import load
from benchmarks.networks.speech import errors_of, rate_of
from benchmarks.networks.writing import rare_errors

_VOICES = "en_US/ljspeech/medium", "en_US/john/medium", "en_GB/cori/high"
_SPEAKABLE = re.compile(r"[A-Z][A-Za-z'-]*(,? [A-Za-z][A-Za-z'-]*){7,20}\.")
_HELD_BACK, _RARE_ZIPF = 10, 2.5


def voice_of(name: str) -> PiperVoice:
    file = f"en/{name}/{name.replace('/', '-')}.onnx"
    return PiperVoice.load(
        *(hf_hub_download("rhasspy/piper-voices", file + x) for x in ("", ".json"))
    )


def spoken(voice: PiperVoice, sentence: str) -> tuple[np.ndarray, int]:
    """Without Piper's random variation, so that a run can be repeated."""
    parts = list(voice.synthesize(sentence, SynthesisConfig(noise_scale=0, noise_w_scale=0)))
    return np.concatenate([part.audio_float_array for part in parts]), parts[0].sample_rate


def main(manual: str, count: str, *sources: str) -> None:
    files = [path for path in documents_in(Path(manual)) if path.suffix == ".html"]
    held, rest = files[::_HELD_BACK], [x for n, x in enumerate(files) if n % _HELD_BACK]
    profile = load(sources[0]).enroll([], writing=rest)
    text = " ".join(x for document in profile.documents for x in document.paragraphs())
    paragraphs = (x for path in held for x in read_document(path, path.name).paragraphs())
    sentences = sorted({x.strip() for paragraph in paragraphs for x in segment("en", paragraph)})
    usable = [
        sentence
        for sentence in filter(_SPEAKABLE.fullmatch, sentences)
        if min(zipf_frequency(word, "en") for word in sentence.split()) < _RARE_ZIPF
    ]
    said = [x for x in Random(0).sample(usable, len(usable)) if x not in text][: int(count)]
    voices = list(map(voice_of, _VOICES))
    audio = [spoken(voices[n % len(voices)], sentence) for n, sentence in enumerate(said)]
    print(f"{len(said)} sentences; {sum(x.words for x in profile.documents):,} words of writing")
    for source in sources:
        for way, used in {"stock": None, "with the writing": profile}.items():
            heard = [x.text for x in load(source).transcribe(audio, profile=used, language="en")]
            rare: Counter[str] = rare_errors(list(zip(said, heard, strict=True)), text)
            print(
                f"{source}, {way}: {rate_of(errors_of(said, heard))}; "
                f"{rare['errors']} of {rare['words']} rare words of the writing",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
