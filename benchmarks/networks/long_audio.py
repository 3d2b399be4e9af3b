"""One long recording with pauses: its errors, its speed, and its words' times and confidences.

    python -m benchmarks.networks.long_audio SPLIT SOURCE 0:2 [DTYPE [SECONDS]]

Each speaker's utterances are joined into ten minutes. One pause in four lasts up to 20 s, and the
others up to 1 s. The peer is faster-whisper in 8 bits and in its batched mode, with word times, and
with the same beams and threads. Times of words are set against a forced alignment by wav2vec2.
With SECONDS, the recordings are so long, and only the comparison with the peer is made.
"""

import sys
import time
from collections import Counter
from functools import cache
from pathlib import Path
from random import Random
from typing import Any

import kaldialign
import numpy as np
import torch
from faster_whisper import BatchedInferencePipeline
from torch import Tensor

import adapt
from adapt.neural.source import NetworkSource
from adapt.recipes.engine.memory import keep_freed_memory
from adapt.scoring.normalisers import english
from adapt.words import letters_of
from benchmarks.networks.readers import Reader, readers_of
from benchmarks.networks.runtimes import stock_faster_whisper
from benchmarks.networks.speech import RATE, audio_of, errors_of, texts_of

_SECONDS, _NEAR_SECONDS = 600, 0.2
_ALIGNER = "facebook/wav2vec2-base-960h"


def joined(
    reader: Reader, most: float = _SECONDS
) -> tuple[Tensor, list[Tensor], list[str], list[float]]:
    """The recording, and the audio, the text and the start of each utterance in it."""
    utterances, random = [*reader.scored, *reader.enrolment], Random(reader.name)
    parts, starts, length = list[Tensor](), list[float](), 0
    for samples in audio_of(utterances):
        pause = random.uniform(1, 20) if random.random() < 0.25 else random.uniform(0.2, 1)
        if length + len(samples) > most * RATE:
            break
        starts.append(length / RATE)
        quiet = torch.randn(round(pause * RATE), generator=torch.Generator().manual_seed(length))
        parts += [samples, quiet / 2000]
        length += len(samples) + len(quiet)
    return torch.cat(parts), parts[::2], texts_of(utterances[: len(starts)]), starts


def forced_times(scores: Tensor, labels: list[int], blank: int) -> list[tuple[int, int]]:
    """Each label's first frame and the one after its last, on the best CTC path through all."""
    states = np.array([x for label in labels for x in (blank, label)] + [blank])
    may_skip = np.append([False, False], states[2:] != states[:-2])
    best, moves = np.where(np.arange(len(states)) == 0, 0, -np.inf), []
    for frame in scores.numpy():
        behind = np.append([-np.inf] * 2, best)
        options = np.stack([best, behind[1:-1], np.where(may_skip, behind[:-2], -np.inf)])
        moves.append(options.argmax(0))
        best = options.max(0) + frame[states]
    path = [len(states) - 2 + int(best[-2:].argmax())]
    for move in moves[:0:-1]:
        path.append(path[-1] - move[path[-1]])
    places = np.array(path[::-1])
    frames = (np.flatnonzero(places == 2 * index + 1) for index in range(len(labels)))
    return [(int(span[0]), int(span[-1]) + 1) for span in frames]


@cache
def _aligner() -> Any:
    return NetworkSource(_ALIGNER).load(None)


@torch.no_grad()
def true_words(audio: list[Tensor], texts: list[str], starts: list[float]) -> list[adapt.Word]:
    network, words = _aligner(), []
    for samples, text, start in zip(audio, texts, starts, strict=True):
        scores = network.logits(samples).log_softmax(1)
        labels = network.tokenizer.encode(text, add_special_tokens=False)
        spans, place = forced_times(scores, labels, network.tokenizer.pad_token_id), 0
        for word in text.split():
            frames = spans[place][0], spans[place + len(word) - 1][1]
            first, last = (start + x * len(samples) / RATE / len(scores) for x in frames)
            words.append(adapt.Word(word, first, last, 1.0))
            place += len(word) + 1
    return words


def compare_words(truth: list[adapt.Word], found: adapt.Transcript, counts: Counter[str]) -> None:
    """Times count for the words that are right. Confidence counts for the normalised words."""
    said, heard = iter(truth), iter(x for x in found.words if letters_of(x.text))
    keys = [[key for x in words if (key := letters_of(x.text))] for words in (truth, found.words)]
    for right, written in kaldialign.align(*keys, ""):
        true, word = next(said) if right else None, next(heard) if written else None
        if true and word and right == written:
            near = [abs(true.start - word.start), abs(true.end - word.end)]
            counts.update(timed=1, starts=near[0] <= _NEAR_SECONDS, ends=near[1] <= _NEAR_SECONDS)
            counts.update(both=max(near) <= _NEAR_SECONDS)
    parts = [(x, word.confidence) for word in found.words for x in english([word.text])]
    reference = [x for word in truth for x in english([word.text])]
    pairs = kaldialign.align(reference, [text for text, _ in parts], "")
    wrong = np.array([right != written for right, written in pairs if written])
    least_sure = np.argsort([sure for _, sure in parts])[: len(parts) // 10]
    counts.update(wrong=int(wrong.sum()), caught=int(wrong[least_sure].sum()))


def main(split: str, source: str, speakers: str, dtype: str = "auto", length: str = "") -> None:
    keep_freed_memory()  # as the commands do
    model, counts, seconds = adapt.load(source, dtype=dtype), Counter[str](), dict[str, float]()
    peer = BatchedInferencePipeline(stock_faster_whisper(source))

    def theirs(samples: Tensor) -> str:
        segments, _ = peer.transcribe(samples.numpy(), "en", word_timestamps=True)
        return "".join(segment.text for segment in segments)

    for reader in readers_of(Path(split), speakers):
        whole, audio, texts, starts = joined(reader, float(length or _SECONDS))
        theirs(audio[0]), model.transcribe((audio[0], RATE), language="en")  # Both set things up.
        started, found = time.monotonic(), model.transcribe((whole, RATE), language="en")
        middle, text = time.monotonic(), theirs(whole)
        for name, spent in {"ours": middle - started, "peer": time.monotonic() - middle}.items():
            seconds[name] = seconds.get(name, 0) + spent
        ways = {"joined": found.text, "peer": text}
        if not length:
            alone = model.transcribe([(samples, RATE) for samples in audio], language="en")
            ways["one by one"] = " ".join(map(str, alone))
            compare_words(true_words(audio, texts, starts), found, counts)
        for name, heard in ways.items():
            counts[name] += (errors := errors_of([" ".join(texts)], [heard])).errors
        counts["words"] += errors.words
    print(f"Errors in {counts['words']} words:", ", ".join(f"{x} {counts[x]}" for x in ways))
    print("Seconds: {ours:.1f}, and {peer:.1f} for the peer".format(**seconds))
    if length:
        return
    shares = (f"{key} {counts[key] / counts['timed']:.1%}" for key in ("starts", "ends", "both"))
    print(f"Within {_NEAR_SECONDS} s: {', '.join(shares)}")
    print("The least sure tenth of the words holds {caught} of {wrong} wrong ones".format(**counts))


if __name__ == "__main__":
    main(*sys.argv[1:])
