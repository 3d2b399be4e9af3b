"""What minutes of a speaker's speech gain, through the Python API with its defaults.

    python -m benchmarks.networks.minutes CACHE SPLIT SOURCE ::2 40 120 300 taught:300 other:300

A slice of the speakers of the folder SPLIT enrols on so many seconds, and is scored on their other
speech beside the stock model, with the same search. `taught` leaves the transcripts to Whisper
small, `other` uses the profile of the next speaker, and `grown` enrols on one half and then on the
other. `untested` skips the checks and the verdict, which halves the time, and so keeps any harm.
Profiles and results wait in the folder CACHE, so a run can be stopped, or shared among processes.
"""

import json
import re
import sys
import time
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from filelock import FileLock, Timeout
from rapidfuzz.distance import Levenshtein

import adapt
from adapt.neural.enrol.trial import Trial
from adapt.recipes.engine.memory import keep_freed_memory
from adapt.scoring.error_rates import WordErrors
from adapt.words import letters_of
from benchmarks.networks.readers import Reader, readers_of

TEACHER = "openai/whisper-small"
_MARKS, _AROUND_WORDS = re.compile("[.,;:?!]"), ".,;:?!\"'\u201c\u201e"
load = cache(adapt.load)


def folder_of(store: Path, split: Path, source: str) -> Path:
    return store / f"{split.parent.name}-{split.name}" / Path(source).name


def without_verdict() -> AbstractContextManager[Any]:
    return mock.patch.object(Trial, "of", lambda lessons, *_: Trial(lessons, "none", [], []))


def enrolled(source: str, reader: Reader, row: str) -> adapt.Profile:
    *ways, seconds = row.split(":")
    model, speech = load(source), reader.speech(float(seconds), transcribed="taught" not in ways)
    options: dict[str, Any] = {"language": reader.language, "verify": "untested" not in ways}
    options["teacher"] = load(TEACHER) if "taught" in ways else None
    with without_verdict() if "untested" in ways else nullcontext():
        if "grown" in ways:
            options["profile"] = model.enroll(speech[: len(speech) // 2], **options)
            speech = speech[len(speech) // 2 :]
        return model.enroll(speech, **options)


def measure(folder: Path, source: str, readers: Sequence[Reader], index: int, row: str) -> None:
    reader, profile, result = readers[index], None, dict[str, Any]()
    if row.startswith("other:"):
        other = readers[(index + 1) % len(readers)]
        profile = adapt.Profile.load(folder / row.removeprefix("other:") / other.name)
    elif row != "stock":
        started, profile = time.process_time(), enrolled(source, reader, row)
        result = {"time": time.process_time() - started, "seconds": profile.seconds}
        profile.save(folder / row / reader.name)
    found = load(source).transcribe(reader.audio, profile=profile, language=reader.language)
    result["heard"] = [transcript.text for transcript in found]
    (folder / row / f"{reader.name}.json").write_text(json.dumps(result))


def said_and_heard(folder: Path, reader: Reader, row: str) -> list[tuple[str, str]]:
    heard = json.loads((folder / row / f"{reader.name}.json").read_text())["heard"]
    return list(zip(reader.texts, heard, strict=True))


def errors_in(folder: Path, reader: Reader, row: str) -> WordErrors:
    texts = said_and_heard(folder, reader, row)
    pairs = ([reader.normalise([text]) for text in pair] for pair in texts)
    return sum((WordErrors.between(*pair) for pair in pairs), WordErrors())


def style_of(texts: Sequence[tuple[str, str]]) -> str:
    """Of the words that were heard rightly, how many have another case, or other marks after."""
    right: list[tuple[str, str]] = []
    for said, heard in (map(str.split, pair) for pair in texts):
        letters = ([letters_of(word) for word in words] for words in (said, heard))
        for start, first, count in Levenshtein.opcodes(*letters).as_matching_blocks():
            right += zip(said[start : start + count], heard[first : first + count], strict=True)
    cases = sum(a.strip(_AROUND_WORDS) != b.strip(_AROUND_WORDS) for a, b in right)
    marks = sum(_MARKS.findall(a) != _MARKS.findall(b) for a, b in right)
    return f"of {len(right)} right words, {cases} in another case and {marks} with other marks"


def gain_of(before: np.ndarray, after: np.ndarray) -> tuple[float, float, float]:
    """The share of the errors that went, with its 95% interval from resampling the speakers."""
    drawn = np.random.default_rng(0).integers(len(before), size=(10_000, len(before)))

    def share(before: np.ndarray, after: np.ndarray) -> np.ndarray:
        # The speakers of a draw may have made no error at all.
        return np.asarray((before - after).sum(-1) / np.maximum(before.sum(-1), 1))

    low, high = np.quantile(share(before[drawn], after[drawn]), [0.025, 0.975])
    return float(share(before, after)), low, high


def summary(folder: Path, readers: Sequence[Reader], row: str) -> str:
    done = [
        x for x in readers if all((folder / y / f"{x.name}.json").exists() for y in (row, "stock"))
    ]
    if not done:
        return f"{row}: not run"
    stock, adapted = (
        [errors_in(folder, reader, name) for reader in done] for name in ("stock", row)
    )
    before, after = (np.array([errors.errors for errors in each]) for each in (stock, adapted))
    words, gains = sum(errors.words for errors in adapted), 1 - after / before.clip(min=1)
    results = [json.loads((folder / row / f"{x.name}.json").read_text()) for x in done]
    text = (
        f"{row}: {len(done)} speakers, {words} words, WER {100 * before.sum() / words:.2f} to "
        f"{100 * after.sum() / words:.2f}, "
        "{:.1%} fewer ({:.1%} to {:.1%})".format(*gain_of(before, after))
        + f", {(gains < -0.05).sum()} worse by over 5%"
    )
    if not done[0].texts[0].isupper():
        text += f"; {style_of([pair for x in done for pair in said_and_heard(folder, x, row)])}"
    if "time" in results[0]:
        verdicts = (adapt.Profile.load(folder / row / reader.name).verdict for reader in done)
        called = np.array([verdict.outcome == "better" for verdict in verdicts])
        seconds, cost = (
            np.mean([result[key] for result in results]) for key in ("seconds", "time")
        )
        text += (
            f"; {seconds:.0f} s of speech in {cost:.0f} CPU s; called better: "
            f"{called[gains <= 0].sum()} of {(gains <= 0).sum()} that gained nothing, "
            f"{called[gains >= 0.2].sum()} of {(gains >= 0.2).sum()} that gained 20%"
        )
    return text


def main(store: str, split: str, source: str, speakers: str, *rows: str) -> None:
    keep_freed_memory()  # as the commands do
    folder = folder_of(Path(store), Path(split), source)
    readers = readers_of(Path(split), speakers)
    for row in ("stock", *rows):
        (folder / row).mkdir(parents=True, exist_ok=True)
        for index, reader in enumerate(readers):
            with suppress(Timeout), FileLock(folder / row / f"{reader.name}.lock", timeout=0):
                if not (folder / row / f"{reader.name}.json").exists():
                    measure(folder, source, readers, index, row)
            vars(reader).pop("audio", None)
        print(summary(folder, readers, row), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
