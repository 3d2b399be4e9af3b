"""What these benchmarks share: a corpus's speakers, and the count of errors.

    python -m benchmarks.networks.speech OUT.jsonl STRIDE UTTERANCES data=speechocean data.root=DIR

That writes a manifest of every STRIDE-th test speaker's first UTTERANCES, for `data.test`.
"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

from torch import Tensor

from adapt.cli.objects import build_corpus
from adapt.data.batching import by_speaker
from adapt.data.listening import hear
from adapt.data.noise import Noise
from adapt.data.utterance import Utterance
from adapt.repeats import without_loops
from adapt.scoring.error_rates import WordErrors
from adapt.scoring.normalisers import Normaliser, english
from benchmarks.runs import config_of

RATE = 16000


def speakers_of(overrides: Sequence[str], stride: int = 1) -> list[list[Utterance]]:
    """The utterances of every `stride`-th speaker of `data.test`, in order of their ids."""
    test = build_corpus(config_of(*overrides).data).test
    return [[test[index] for index in indices] for indices in by_speaker(test).values()][::stride]


def audio_of(utterances: Sequence[Utterance]) -> list[Tensor]:
    return [hear(utterance, RATE, Noise()).speech for utterance in utterances]


def texts_of(utterances: Sequence[Utterance]) -> list[str]:
    return [" ".join(utterance.words or ()) for utterance in utterances]


def errors_of(
    said: Sequence[str], heard: Sequence[str], normalise: Normaliser = english
) -> WordErrors:
    """With repetition loops cut, since one loop would outweigh all else in a small set."""
    pairs = zip(said, heard, strict=True)
    found = (WordErrors.between(normalise([a]), without_loops(normalise([b]))) for a, b in pairs)
    return sum(found, WordErrors())


def rate_of(errors: WordErrors) -> str:
    return f"{100 * errors.errors / errors.words:.2f}% ({errors.errors} of {errors.words})"


def main(out: str, stride: str, count: str, *overrides: str) -> None:
    chosen = [u for speaker in speakers_of(overrides, int(stride)) for u in speaker[: int(count)]]
    rows = (
        {"id": u.id, "speaker": u.speaker, "audio": str(u.recording.source), "text": text}
        for u, text in zip(chosen, texts_of(chosen), strict=True)
        if u.recording
    )
    Path(out).write_text("".join(f"{json.dumps(row)}\n" for row in rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
