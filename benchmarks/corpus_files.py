"""A corpus as the files that other toolkits read."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import soundfile

from adapt.data import Corpus
from adapt.data.batching import by_speaker
from adapt.data.utterance import Utterance
from adapt.kernels.core.threads import parallel_map
from adapt.search.ngram import NgramModel


def write_corpus(folder: Path, corpus: Corpus) -> None:
    """WAV files in the Kaldi folders `data/train` and `data/test`, a lexicon and `lm.arpa`."""
    for split, utterances in (("train", corpus.train), ("test", corpus.test)):
        _write_split(folder / "data" / split, corpus.spelling.transcripts(utterances))
    entries = corpus.lexicon.pronunciations.items()
    lines = (" ".join([word, *v.phones]) for word, variants in entries for v in variants)
    write_lines(folder / "lexicon.txt", lines)
    write_arpa(folder / "lm.arpa", corpus.language_model)


def _write_split(data: Path, utterances: Sequence[Utterance]) -> None:
    ids = [f"{u.speaker}-{u.id}" for u in utterances]
    rows = sorted(zip(ids, utterances, strict=True), key=lambda row: row[0])
    write_lines(data / "wav.scp", (f"{key} data/{data.name}/{key}.wav" for key, _ in rows))
    write_lines(data / "text", (" ".join([key, *(u.words or ())]) for key, u in rows))
    write_lines(data / "utt2spk", (f"{key} {u.speaker}" for key, u in rows))
    speakers = sorted(by_speaker(utterances).items())
    write_lines(
        data / "spk2utt", (" ".join([s, *(ids[i] for i in indices)]) for s, indices in speakers)
    )

    def write(row: tuple[str, Utterance]) -> None:
        samples, rate = row[1].load()
        soundfile.write(data / f"{row[0]}.wav", samples.clamp(-1, 1).numpy(), rate)

    parallel_map(write, rows)


def write_lines(path: Path, lines: Iterable[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def write_arpa(path: Path, model: NgramModel) -> None:
    def log10(cost: float) -> str:
        return f"{max(-99, -cost / math.log(10)):.6f}"

    header, body = ["\\data\\"], []
    for order, level in enumerate(model.levels, start=1):
        ngrams = model.ngrams(range(level.start, level.stop))
        header.append(f"ngram {order}={len(ngrams)}")
        body += ["", f"\\{order}-grams:"]
        costs = model.costs[level].tolist(), model.backoff_costs[level].tolist()
        for ngram, cost, backoff in zip(ngrams, *costs, strict=True):
            fields = [log10(cost), " ".join(ngram), *([log10(backoff)] if backoff else [])]
            body.append("\t".join(fields))
    write_lines(path, [*header, *body, "", "\\end\\"])
