"""Folders as they are downloaded: Hugging Face's audio folders, and Common Voice's."""

import logging
import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from adapt.data.readers.manifest import COLUMNS
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, listing
from adapt.formats.audio.folders import list_folder, warn_of_unused
from adapt.formats.tables import HEADER_WITHIN, column_name
from adapt.formats.text import read_lines

log = logging.getLogger(__name__)
_METADATA = "metadata.csv", "metadata.jsonl", "metadata.tsv"
_DEPTHS = "", "*/", "*/*/"  # A download unpacks to such as data/train, or cv-corpus/en.
_COMMON_VOICE = "validated.tsv", "train.tsv", "dev.tsv", "test.tsv"
_TEXT_BESIDE = ".txt", ".lab"


def tables_in(folder: Path) -> list[Path]:
    """The tables that list the folder's audio, if it is of a kind that has such."""
    if not folder.is_dir():
        return []
    for depth in _DEPTHS:
        found = sorted(
            x for name in _METADATA for x in folder.glob(depth + name) if x.is_file() and _header(x)
        )
        if found and _are_needed(found):
            return found
        if parquet := next(folder.glob(f"{depth}metadata.parquet"), None):
            raise AdaptError(f"{parquet} cannot be read: save it as metadata.csv")
        voices = [x.parent for x in folder.glob(f"{depth}clips") if _splits(x.parent)]
        if len(voices) > 1:
            raise AdaptError(f"name one of the languages {listing(sorted(map(str, voices)))}")
        if voices:
            return [_validated(voices[0])]
    return []


def name_unlisted(folder: Path, tables: Sequence[Path], utterances: Sequence[Utterance]) -> None:
    """Common Voice holds far more clips than a table lists, so there the table alone is named."""
    if tables[0].name in _COMMON_VOICE:
        others = [x.name for x in sorted(tables[0].parent.glob("*.tsv")) if x != tables[0]]
        log.warning(
            "The clips of %s are used, and not those of %s",
            tables[0],
            listing(others) or "no table",
        )
        return
    used = {*tables, *(u.recording.source for u in utterances if u.recording)}
    warn_of_unused(folder, (x for files in list_folder(folder) for x in files if x not in used))


def _header(table: Path) -> set[str]:
    """The names in the first line that has a column of audio, in CSV or in JSON. Else none."""
    for line in islice(read_lines(table), HEADER_WITHIN):
        names = set(map(column_name, re.split(r'[,;|\t"{}:]', line.text)))
        if names.intersection(COLUMNS["audio"]):
            return names
    return set()


def _are_needed(tables: Sequence[Path]) -> bool:
    """Not if they have no words, while transcripts lie beside the audio."""
    if any(_header(table).intersection(COLUMNS["text"]) for table in tables):
        return True
    recordings = list_folder(tables[0].parent).recordings
    return not any(x.with_suffix(suffix).is_file() for x in recordings for suffix in _TEXT_BESIDE)


def _splits(folder: Path) -> list[Path]:
    return [folder / name for name in _COMMON_VOICE if (folder / name).is_file()]


def _validated(folder: Path) -> Path:
    first, *others = splits = _splits(folder)
    if others and first.name != _COMMON_VOICE[0]:
        raise AdaptError(f"name one of the tables in {folder}: {listing([x.name for x in splits])}")
    return first
