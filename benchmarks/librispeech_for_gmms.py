"""What a GMM-HMM needs beside LibriSpeech's audio: a lexicon, and splits that it can hear quickly.

    python -m benchmarks.librispeech_for_gmms OUT LIBRISPEECH

OUT/lexicon.txt is all of CMUdict, from PocketSphinx's wheel.
OUT/closed_lexicon.txt has only the words of the corpus's transcripts.
OUT/test and OUT/dev have each speaker's first utterances of `enroll.list` and of `eval.list`.
OUT/eval has those of `eval.list` in OUT/test alone.
OUT/quarter and OUT/half have every fourth and every second utterance of the training speakers.
OUT/known has 20 of those speakers, with enrolment lists of speech that OUT/half lacks.
"""

import sys
from collections.abc import Collection
from itertools import groupby, islice
from pathlib import Path

from pocketsphinx import get_model_path

_KEPT = {  # utterances of a speaker
    "test": {"enroll.list": 25, "eval.list": 10},
    "dev": {"enroll.list": 0, "eval.list": 8},
}
_STEPS = {"quarter": 4, "half": 2}
_KNOWN_ENROLLED, _KNOWN_SCORED = 15, 8


def rows_of(path: Path) -> list[list[str]]:
    return [line.split() for line in path.read_text().splitlines()]


def write(path: Path, rows: list[list[str]]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(" ".join(row) + "\n" for row in rows))


def write_part(folder: Path, split: Path, kept: Collection[str]) -> None:
    for name in ("text", "utt2spk", "wav.scp"):
        rows = [row for row in rows_of(split / name) if row[0] in kept]
        if name == "wav.scp":
            rows = [[key, str(split.parent.resolve() / file)] for key, file in rows]
        write(folder / name, rows)


def write_known(folder: Path, train: Path) -> None:
    speakers = groupby(rows_of(train / "text")[1::2], lambda row: row[0].partition("-")[0])
    names = [[row[:1] for row in rows] for _, rows in speakers][::2]
    scored = [row for rows in names for row in rows[-_KNOWN_SCORED:]]
    enrolled = [row for rows in names for row in rows[:-_KNOWN_SCORED][:_KNOWN_ENROLLED]]
    write(folder / "enroll.list", enrolled)
    write(folder / "eval.list", scored)
    write_part(folder, train, {row[0] for row in (*enrolled, *scored)})


def main(out: Path, root: Path) -> None:
    entries = rows_of(Path(get_model_path("en-us/cmudict-en-us.dict")))
    spelt = [[word.upper().partition("(")[0], *phones] for word, *phones in entries]
    write(out / "lexicon.txt", spelt)
    said = {word for text in root.glob("*/text") for row in rows_of(text) for word in row[1:]}
    write(out / "closed_lexicon.txt", [entry for entry in spelt if entry[0] in said])
    for split, counts in _KEPT.items():
        kept = set[str]()
        for name, count in counts.items():
            speakers = groupby(rows_of(root / split / name), lambda row: row[0].partition("-")[0])
            rows = [row for _, utterances in speakers for row in islice(utterances, count)]
            write(out / split / name, rows)
            kept.update(row[0] for row in rows)
        write_part(out / split, root / split, kept)
    scored = rows_of(out / "test" / "eval.list")
    write_part(out / "eval", root / "test", {row[0] for row in scored})
    for name, step in _STEPS.items():
        chosen = rows_of(root / "train" / "text")[::step]
        write_part(out / name, root / "train", {row[0] for row in chosen})
    write_known(out / "known", root / "train")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
