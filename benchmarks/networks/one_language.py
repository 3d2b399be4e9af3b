"""How often Parakeet writes another language than is spoken, with `language` and without.

    python -m benchmarks.networks.one_language DATA SOURCE test 50

DATA holds german, dutch, speechocean762 and noise. So many utterances of each of the first two are
heard clean, as their first second of speech, 1.7 times as fast, and in a cafe's noise at 0 dB; and
four times as many of speechocean762 as they are. The judge is lingua, among the model's languages.
It errs on a few words, so a text is wrong only if it finds the true language ten times less likely
than another. It needs lingua-language-detector.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import torch
from lingua import IsoCode639_1, Language, LanguageDetectorBuilder

from adapt.data.readers.sources import read_speech
from adapt.features.pauses import speech_span
from adapt.formats.audio import read_at_rate
from adapt.neural.core.perturbations import at_speed
from adapt.scoring.normalisers import basic, english
from benchmarks.networks.minutes import load
from benchmarks.networks.speech import RATE, audio_of, errors_of, texts_of

_PIECE_SECONDS, _FASTER, _ODDS = 1.0, 1.7, 10


def conditions(
    data: Path, split: str, count: int
) -> Iterator[tuple[str, str, list[torch.Tensor], list[str] | None]]:
    """Each with its language, its audio and, if that is whole, its transcripts."""
    noise = read_at_rate(next((data / "noise").glob("cafe*")), RATE, 0.0, None, None)
    for name, code in (("german", "de"), ("dutch", "nl")):
        utterances = read_speech(data / name / ("eval" if split == "test" else "enroll"))[:count]
        audio, texts = audio_of(utterances), texts_of(utterances)
        stops = (round((speech_span(x, RATE)[0] + _PIECE_SECONDS) * RATE) for x in audio)
        noises = (noise.roll(-RATE * n)[: len(x)] for n, x in enumerate(audio))
        noisy = [x + y * x.std() / y.std() for x, y in zip(audio, noises, strict=True)]
        yield f"{name}, clean", code, audio, texts
        yield f"{name}, short", code, [x[:stop] for x, stop in zip(audio, stops, strict=True)], None
        yield f"{name}, fast", code, [at_speed(x, _FASTER) for x in audio], texts
        yield f"{name}, noisy", code, noisy, texts
    every = read_speech(data / "speechocean762" / split, data / "speechocean762")
    utterances = every[:: max(1, len(every) // (4 * count))]
    yield "speechocean762", "en", audio_of(utterances), texts_of(utterances)


def main(data: str, source: str, split: str, count: str) -> None:
    model = load(source)
    known = {
        code: getattr(IsoCode639_1, code.upper(), None) for code in model._network.written_languages
    }
    judge = LanguageDetectorBuilder.from_iso_codes_639_1(*filter(None, known.values())).build()

    def is_wrong(text: str, code: str) -> bool:
        chances = {x.language: x.value for x in judge.compute_language_confidence_values(text)}
        return (
            max(chances.values())
            > _ODDS * chances[Language.from_iso_code_639_1(getattr(IsoCode639_1, code.upper()))]
        )

    for name, code, audio, said in conditions(Path(data), split, int(count)):
        results = []
        for language in (None, code):
            heard = [
                x.text for x in model.transcribe([(x, RATE) for x in audio], language=language)
            ]
            errors = said and errors_of(said, heard, english if code == "en" else basic).errors
            wrong, empty = sum(is_wrong(text, code) for text in heard), heard.count("")
            results.append(f"{wrong} wrong, {empty} empty, {errors} errors")
        print(f"{name}, {len(audio)} utterances: {' become '.join(results)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
