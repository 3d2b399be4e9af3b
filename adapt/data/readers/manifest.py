"""A table with a row for each utterance: CSV, TSV or JSON Lines."""

import logging
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from adapt.data.readers.listed_files import ListedFiles
from adapt.data.readers.span_units import in_seconds
from adapt.data.utterance import Utterance, as_id
from adapt.errors import AdaptError, listing, recoverable, report
from adapt.formats.tables import Row, column_name, read_delimited
from adapt.formats.text import Line, split_words

log = logging.getLogger(__name__)
# The names that each column may have. Of several in one file, the first here is taken.
COLUMNS = {
    "audio": (
        *("audio", "audio_filepath", "audio_path", "audio_file", "wav", "wav_path", "wav_filename"),
        *("path", "file", "file_name", "filename", "file_path", "filepath"),
        "audio_file_name",
    ),
    "text": ("text", "transcript", "transcription", "sentence", "words", "wrd", "raw_text"),
    "speaker": ("speaker", "speaker_id", "spk", "spk_id", "client_id"),
    "id": ("id", "utterance", "utterance_id", "utt", "utt_id"),
    "start": ("start", "offset", "start_time", "begin"),
    "end": ("end", "stop", "end_time"),
    "duration": ("duration",),
    "channel": ("channel",),
}
_ROUNDED_NUMBER = re.compile(r"\d[.,]\d+E\+\d+")  # What a spreadsheet makes of a long one.
_THOUSANDS = re.compile(r"\d{1,3}[.,]\d{3}")


def read_spreadsheet(path: Path) -> list[Row]:
    rows = read_delimited(path, lambda names: not set(names).isdisjoint(COLUMNS["audio"]))
    if rows is None:
        raise AdaptError(
            f"{path} needs a header line that names a column of audio files, as one of "
            f"{listing(COLUMNS['audio'])}"
        )
    return list(rows)


def read_manifest(
    path: Path, rows: Sequence[Row], root: Path | None, *, allow_commands: bool
) -> list[Utterance]:
    has_stop = any(map(_has_stop, rows[:1]))
    rows = [Row(row.line, _known_cells(row)) for row in rows]
    for column, consequence in (
        ("text", "nothing has a transcript"),
        ("speaker", "each utterance adapts alone"),
    ):
        if rows and not any(column in row.cells for row in rows):
            log.warning(
                "%s has no column %s, so %s", path, " or ".join(COLUMNS[column]), consequence
            )
    names = [name for row in rows if isinstance(name := row.cells.get("audio"), str)]
    files, found = ListedFiles(path.parent, root, names, allow_commands=allow_commands), []
    durations: list[float | None] = []
    for row in rows:
        with recoverable():
            found.append((row.line, _utterance(row, files)))
            durations.append(number_cell(row, "duration"))
    lines, utterances = [line for line, _ in found], [utterance for _, utterance in found]
    timed = in_seconds(path, utterances, durations, has_stop=has_stop)
    return unique_utterances(path, zip(lines, timed, strict=True))


def unique_utterances(path: Path, found: Iterable[tuple[Line, Utterance]]) -> list[Utterance]:
    """Sorted by id."""
    first: dict[str, tuple[Line, Utterance]] = {}
    for line, utterance in found:
        if utterance.id in first:
            report(
                line.error(f"{utterance.id} already stands on line {first[utterance.id][0].number}")
            )
        first.setdefault(utterance.id, (line, utterance))
    if not first:
        raise AdaptError(f"{path} has no utterances")
    return [first[key][1] for key in sorted(first)]


def text_cell(row: Row, name: str) -> str | None:
    if not isinstance(value := row.cells.get(name), str | int | None):
        raise row.line.error(f"{name} must be text, not {value!r:.40}")
    return None if value is None else str(value).strip()


def number_cell(row: Row, name: str) -> float | None:
    """A comma is a decimal mark."""
    if (value := row.cells.get(name)) in (None, ""):
        return None
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (OverflowError, TypeError, ValueError):
        number = math.nan
    if not (math.isfinite(number) and (number >= 0 or (name, number) == ("end", -1))):
        raise row.line.error(f"{name} must be a number from 0 up, not {value!r:.40}")
    return number


def _has_stop(row: Row) -> bool:
    return "stop" in (named := _flat_cells(row)) and "end" not in named


def _flat_cells(row: Row) -> dict[str, Any]:
    """In JSON, null is as good as absent, and the audio may be an object with a file and a span."""
    named = {column_name(name): cell for name, cell in row.cells.items()}
    if row.line.text.startswith(("{", '"')) and row.line.text.endswith(("{", "}")):
        named = {n: cell for n, cell in named.items() if cell is not None or n in COLUMNS["text"]}
    for name in COLUMNS["audio"]:
        if isinstance(inner := named.get(name), dict) and inner.keys() & {"file", "path"}:
            named |= {key: inner[key] for key in ("start", "stop") if key in inner}
            named[name] = inner.get("file") or inner.get("path")
    return named


def _known_cells(row: Row) -> dict[str, Any]:
    named = _flat_cells(row)
    chosen = {
        column: next(filter(named.__contains__, synonyms), None)
        for column, synonyms in COLUMNS.items()
    }
    return {column: named[name] for column, name in chosen.items() if name}


def _utterance(row: Row, files: ListedFiles) -> Utterance:
    line = row.line
    audio, text, speaker, key = (text_cell(row, n) for n in ("audio", "text", "speaker", "id"))
    start, end, duration, channel = (
        number_cell(row, name) for name in ("start", "end", "duration", "channel")
    )
    for column, value in (("audio", audio), ("speaker", speaker), ("id", key)):
        if not value and (column == "audio" or column in row.cells):
            raise line.error(f"its {column} is missing")
        if value and _ROUNDED_NUMBER.fullmatch(value):
            raise line.error(f"a spreadsheet has rounded the {column} {value}; format it as text")
    assert audio
    if start is None and "start" in row.cells and (end or duration):
        raise line.error("its start is missing")
    is_grouped = _THOUSANDS.fullmatch(str(row.cells.get("end")))
    if is_grouped and end and duration and end - (start or 0) > 2 * duration + 1:
        raise line.error(f"write {row.cells['end']} without a mark between the thousands")
    if end is None and start is not None and duration:  # Alone, it only describes.
        end = start + duration
    if end is not None and 0 <= end <= (start or 0):
        raise line.error(f"{start or 0} to {end} is not a span of time")
    if channel is not None and not channel.is_integer():
        raise line.error(f"channel must be a whole number, not {channel}")
    key = as_id(key or _id_of(audio, start))
    return Utterance(
        key,
        as_id(speaker or key),
        None if text is None else tuple(split_words(text)),
        files.file_or_command(line, audio),
        start or 0.0,
        None if end == -1 else end,
        None if channel is None else int(channel),
    )


def _id_of(audio: str, start: float | None) -> str:
    """As in a plain folder, with the start in milliseconds if there is one."""
    path = PureWindowsPath(audio)  # It takes both kinds of slash.
    parts = [*path.parts[bool(path.anchor) : -1], path.stem or "_"]
    return "-".join([*parts, *([] if start is None else [f"{1000 * start:08.0f}"])])
