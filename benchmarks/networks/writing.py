"""What a speaker's writing gains, through the Python API with its defaults.

    python -m benchmarks.networks.writing CACHE SPLIT TEXTS SOURCE : 50000 2000 other beams

Of the speakers of SPLIT who have a text in the folder TEXTS, a slice is scored beside the stock
model. A number takes so many words from the start of the text, and `other` takes the text of the
next speaker. `beams` has no text, but the search that a text brings. A row of
`benchmarks.networks.minutes`, such as `untested:300`, takes its profile from the same CACHE, and
`untested:300+` adds the text to that. Rare words are those outside the 5,000 commonest in English.
"""

import json
import re
import sys
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import kaldialign
import numpy as np
from wordfreq import top_n_list

import adapt
from adapt.neural.search.letters import plain_words
from adapt.recipes.engine.memory import keep_freed_memory
from adapt.scoring.normalisers import english
from benchmarks.networks.minutes import errors_in, folder_of, gain_of, load, said_and_heard
from benchmarks.networks.readers import Reader, readers_of

_COMMON = frozenset(top_n_list("en", 5000))


def profile_for(source: str, text: str, earlier: adapt.Profile | None = None) -> adapt.Profile:
    with TemporaryDirectory() as folder:
        (path := Path(folder, "writing.txt")).write_text(text, "utf-8")
        return load(source).enroll([], writing=path, profile=earlier)


def first_words(text: str, count: int) -> str:
    *_, last = islice(re.finditer(r"\S+", text), count)
    return text[: last.end()]


def heard_under(folder: Path, source: str, reader: Reader, row: str, texts: list[str]) -> list[str]:
    """`texts` are the reader's own, and the next one's."""
    profile, words = None, ["zzyzx"] * (row == "beams")
    if row == "other" or row.isdecimal():
        profile = profile_for(
            source, texts[1] if row == "other" else first_words(texts[0], int(row))
        )
    elif row not in ("stock", "beams"):
        voice = adapt.Profile.load(folder / row.removesuffix("+") / reader.name)
        profile = profile_for(source, texts[0], voice)
    found = load(source).transcribe(reader.audio, profile=profile, language="en", words=words)
    return [transcript.text for transcript in found]


def rare_errors(pairs: Sequence[tuple[str, str]], text: str) -> Counter[str]:
    """Of the rare words that were said and that the text holds: all, and the wrong ones."""
    held, counts = set(plain_words(text)) - _COMMON, Counter[str]()
    for said, heard in pairs:
        for right, found in kaldialign.align(english([said]), english([heard]), ""):
            counts.update(words=right in held, errors=right in held and right != found)
    return counts


def summary(folder: Path, readers: Sequence[Reader], texts: dict[str, str], row: str) -> str:
    rows = "stock", row if ":" in row and not row.endswith("+") else _folder_name(row)
    counted = [[errors_in(folder, reader, name) for reader in readers] for name in rows]
    before, after = (np.array([errors.errors for errors in each]) for each in counted)
    old, new = (
        sum(
            (rare_errors(said_and_heard(folder, x, name), texts[x.name]) for x in readers),
            Counter(),
        )
        for name in rows
    )
    return (
        f"{row}: {len(readers)} speakers, {sum(x.words for x in counted[0])} words, "
        f"{before.sum()} errors to {after.sum()}, "
        "{:.1%} fewer ({:.1%} to {:.1%})".format(*gain_of(before, after))
        + f", {(after > 1.05 * before).sum()} worse by over 5%; "
        f"on {old['words']} rare words of the text, {old['errors']} to {new['errors']}"
    )


def _folder_name(row: str) -> str:
    return row if row == "stock" else f"writing-{row}"


def main(store: str, split: str, texts: str, source: str, speakers: str, *rows: str) -> None:
    keep_freed_memory()  # as the commands do
    folder = folder_of(Path(store), Path(split), source)
    written = {path.stem: path.read_text("utf-8") for path in Path(texts).glob("*.txt")}
    every = [reader for reader in readers_of(Path(split)) if reader.name in written]
    following = dict(zip((x.name for x in every), (*every[1:], every[0]), strict=True))
    readers = every[slice(*(int(bound) if bound else None for bound in speakers.split(":")))]
    for row in ("stock", *rows):
        (results := folder / _folder_name(row)).mkdir(parents=True, exist_ok=True)
        for reader in readers if ":" not in row or row.endswith("+") else ():
            if not (path := results / f"{reader.name}.json").exists():
                both = [written[x.name] for x in (reader, following[reader.name])]
                heard = heard_under(folder, source, reader, row, both)
                path.write_text(json.dumps({"heard": heard}))
        print(summary(folder, readers, written, row), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
