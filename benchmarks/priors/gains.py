"""Priors and their baselines on new speakers of several corpora, through the Python API.

    python -m benchmarks.priors.gains CACHE test 2,1,2 stock:0 PRIOR:0 PRIOR:1 PRIOR:10+ data=[...]

The rows' speakers are those of `newcomers_of`, in any `noise`. A row names a prior's folder, or
`stock`, and how many utterances are enrolled on; `all` is five minutes. A centred prior gives its
coefficients alone, or with `+` also `tune`; any other model is tuned. No verdict is made. With `@`
and a frontend's folder or one of the `DENOISERS`, all speech goes through that. Each row is set
against the first. With `!` behind the amount, the prior's words always stand, as they do in an
export. Results wait in the folder CACHE, which processes can share.
"""

import json
import math
import sys
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from functools import cache
from itertools import accumulate
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from filelock import FileLock, Timeout

import adapt
from adapt.data.utterance import Utterance
from adapt.formats.checkpoint import stage_id
from adapt.neural import hearing
from adapt.neural.methods.building import method_of
from adapt.neural.methods.priors import on_prior
from adapt.recipes.engine.memory import keep_freed_memory
from benchmarks.networks.denoisers import DENOISERS, denoised
from benchmarks.networks.minutes import gain_of, without_verdict
from benchmarks.networks.speech import RATE, errors_of, texts_of
from benchmarks.priors.newcomers import Newcomer, Speech, newcomers_of

SOURCE, _ALL_SECONDS = "openai/whisper-tiny", 300


@cache
def model_with(prior: str, cleaner: str) -> adapt.Model:
    frontend = None if cleaner in ("", *DENOISERS) else cleaner
    return adapt.load(SOURCE, prior=None if prior == "stock" else prior, frontend=frontend)


def enrolled(model: adapt.Model, speech: Speech, amount: str) -> adapt.Profile | None:
    if not speech:
        return None
    starts = accumulate((len(samples) / RATE for samples, _ in speech), initial=0.0)
    given = [
        ((x, RATE), y) for (x, y), at in zip(speech, starts, strict=False) if at < _ALL_SECONDS
    ]
    method: Any = on_prior(method_of(model._network.defaults.tuning), model._source)
    method.tuning_from = 0 if amount.endswith("+") else math.inf
    with without_verdict():
        return model.enroll(given, language="en", method=method, verify=False)


def parts_of(row: str) -> tuple[str, str, str]:
    """The prior, the amount of enrolment, and what cleans the speech."""
    setting, _, cleaner = row.partition("@")
    prior, _, amount = setting.rpartition(":")
    return prior, amount, cleaner


def measure(row: str, newcomer: Newcomer) -> dict[str, Any]:
    prior, amount, cleaner = parts_of(row)

    def speech_of(utterances: Sequence[Utterance]) -> Speech:
        speech = newcomer.speech(utterances)
        return [(denoised(x, cleaner), y) for x, y in speech] if cleaner in DENOISERS else speech

    count = amount.rstrip("+!")
    given = speech_of(newcomer.enrolment[: None if count == "all" else int(count)])
    model, started = model_with(prior, cleaner), time.process_time()
    profile = enrolled(model, given, amount)
    enrolling = time.process_time() - started
    audio = [(samples, RATE) for samples, _ in speech_of(newcomer.scored)]
    with mock.patch.object(hearing, "_SURER_THAN_STOCK", 0) if "!" in amount else nullcontext():
        heard = [x.text for x in model.transcribe(audio, profile=profile, language="en")]
    return {"heard": heard, "enrolling": enrolling}


def file_of(store: Path, row: str, newcomer: Newcomer) -> Path:
    condition = stage_id("noise", newcomer.noise.describe()) if newcomer.noise.active else "clean"
    name = "-".join(Path(part).name for part in parts_of(row) if part)
    return store / condition / name / f"{newcomer.scored[0].id}.json"


def summary(store: Path, newcomers: Sequence[Newcomer], row: str, first: str) -> str:
    if not all(file_of(store, name, x).exists() for x in newcomers for name in (row, first)):
        return f"{row}: not yet whole"
    counts: dict[str, Counter[tuple[str, str]]] = {name: Counter() for name in (row, first, "")}
    seconds = []
    for newcomer in newcomers:
        for name in dict.fromkeys((first, row)):
            result = json.loads(file_of(store, name, newcomer).read_text())
            errors = errors_of(texts_of(newcomer.scored), result["heard"])
            counts[name][newcomer.corpus, newcomer.speaker] += errors.errors
        counts[""][newcomer.corpus, newcomer.speaker] += errors.words
        seconds.append(result["enrolling"])
    cells = []
    for corpus in (*dict.fromkeys(newcomer.corpus for newcomer in newcomers), "all"):
        chosen = [key for key in counts[""] if corpus in (key[0], "all")]
        after, before, words = (np.array([counts[n][x] for x in chosen]) for n in (row, first, ""))
        gain = "{:.1%} fewer ({:.1%} to {:.1%})".format(*gain_of(before, after))
        cells.append(f"{corpus} {100 * after.sum() / words.sum():.2f} of {words.sum()}, {gain}")
    return "\n    ".join([f"{row}: {np.mean(seconds):.2f} CPU s to enrol", *cells])


def main(store: str, split: str, strides: str, *arguments: str) -> None:
    keep_freed_memory()  # as the commands do
    newcomers = newcomers_of([x for x in arguments if "=" in x], split, strides)
    rows = [argument for argument in arguments if "=" not in argument]
    for row in rows:
        for newcomer in newcomers:
            (path := file_of(Path(store), row, newcomer)).parent.mkdir(parents=True, exist_ok=True)
            with suppress(Timeout), FileLock(path.with_suffix(".lock"), timeout=0):
                if not path.exists():
                    path.write_text(json.dumps(measure(row, newcomer)))
        print(summary(Path(store), newcomers, row, rows[0]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
