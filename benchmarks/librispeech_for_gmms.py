"""What a GMM-HMM needs beside LibriSpeech's audio: a lexicon, and a test that it can hear quickly.

    python -m benchmarks.librispeech_for_gmms OUT LIBRISPEECH

OUT/lexicon.txt has CMUdict's entries, from PocketSphinx's wheel, for the words of all splits.
OUT/test has each test speaker's first utterances of `enroll.list` and of `eval.list`.
"""

import sys
from itertools import groupby, islice
from pathlib import Path

from pocketsphinx import get_model_path

_KEPT = {"enroll.list": 25, "eval.list": 10}  # utterances of a speaker


def rows_of(path: Path) -> list[list[str]]:
    return [line.split() for line in path.read_text().splitlines()]


def write(path: Path, rows: list[list[str]]) -> None:
    path.write_text("".join(" ".join(row) + "\n" for row in rows))


def main(out: Path, root: Path) -> None:
    (out / "test").mkdir(parents=True, exist_ok=True)
    words = {word for text in root.glob("*/text") for row in rows_of(text) for word in row[1:]}
    entries = rows_of(Path(get_model_path("en-us/cmudict-en-us.dict")))
    spelt = ([word.upper().partition("(")[0], *phones] for word, *phones in entries)
    write(out / "lexicon.txt", [entry for entry in spelt if entry[0] in words])

    kept = set[str]()
    for name, count in _KEPT.items():
        speakers = groupby(rows_of(root / "test" / name), lambda row: row[0].partition("-")[0])
        write(
            out / "test" / name,
            rows := [x for _, utterances in speakers for x in islice(utterances, count)],
        )
        kept.update(row[0] for row in rows)
    for name in ("text", "utt2spk", "wav.scp"):
        rows = [row for row in rows_of(root / "test" / name) if row[0] in kept]
        if name == "wav.scp":
            rows = [[key, str(root.resolve() / file)] for key, file in rows]
        write(out / "test" / name, rows)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
