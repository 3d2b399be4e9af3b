"""Folders as they are downloaded: Hugging Face's audio folders, and Common Voice's."""

import logging
from collections.abc import Sequence
from pathlib import Path

from adapt.data.readers.manifest import COLUMNS
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, listing
from adapt.formats.audio.folders import list_folder, warn_of_unused
from adapt.formats.tables import column_name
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
            x for name in _METADATA for x in folder.glob(depth + name) if _lists_audio(x)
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


def _names(table: Path) -> str:
    """The words of its first lines, where a header stands, each between spaces."""
    head = " ".join(line.text[:1000] for line, _ in zip(read_lines(table), range(3), strict=False))
    cells = head.translate(str.maketrans(dict.fromkeys(',;|\t"{}:', "\n"))).splitlines()
    return f" {' '.join(map(column_name, cells))} "


def _has(table: Path, column: str) -> bool:
    names = _names(table)
    return any(f" {name} " in names for name in COLUMNS[column])


def _lists_audio(table: Path) -> bool:
    return table.is_file() and _has(table, "audio")


def _are_needed(tables: Sequence[Path]) -> bool:
    """Not if they have no words, while transcripts lie beside the audio."""
    if any(_has(table, "text") for table in tables):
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
