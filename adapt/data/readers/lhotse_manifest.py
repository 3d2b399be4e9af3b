"""lhotse's manifests in JSON Lines: cuts, recordings, or supervisions with their recordings."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from adapt.data.readers.listed_files import ListedFiles
from adapt.data.readers.manifest import number_cell, text_cell, unique_utterances
from adapt.data.utterance import Utterance, as_id
from adapt.errors import AdaptError, recoverable, report
from adapt.formats.tables import Row, read_json_lines
from adapt.formats.text import split_words

_SOURCES = "file", "command"


def is_lhotse(row: Row) -> bool:
    return not row.cells.keys().isdisjoint(("supervisions", "tracks", "sources")) or (
        row.cells.keys() >= {"recording_id", "start", "duration", "id"}
        and not any("audio" in name or "path" in name for name in row.cells)
    )


def read_lhotse(
    path: Path, rows: Sequence[Row], root: Path | None, *, allow_commands: bool
) -> list[Utterance]:
    """An utterance for each supervision, and for each cut or recording that has none."""
    recordings = _recordings_beside(path) if "recording_id" in rows[0].cells else {}
    spans: list[tuple[Row, Row, float]] = []  # what was said, its recording, and the cut's start
    for row in rows:
        with recoverable():
            spans += _spans(row, recordings)
    sources = [source for _, recording, _ in spans for source in _parts(recording, "sources")]
    names = [str(source.cells.get("source")) for source in sources]
    files, found = ListedFiles(path.parent, root, names, allow_commands=allow_commands), []
    for said, recording, offset in spans:
        with recoverable():
            found.append((said.line, _utterance(said, recording, offset, files)))
    return unique_utterances(path, found)


def _recordings_beside(supervisions: Path) -> dict[str | None, Row]:
    path = supervisions.with_name(supervisions.name.replace("supervisions", "recordings"))
    if path == supervisions:
        raise AdaptError(
            f"{path} holds lhotse's supervisions: name it and their recordings alike, as in "
            "supervisions.jsonl.gz and recordings.jsonl.gz"
        )
    recordings: dict[str | None, Row] = {}
    for row in read_json_lines(path):
        if (first := recordings.setdefault(key := text_cell(row, "id"), row)) is not row:
            report(row.line.error(f"{key} already stands on line {first.line.number}"))
    return recordings


def _spans(row: Row, recordings: dict[str | None, Row]) -> list[tuple[Row, Row, float]]:
    if "recording_id" in row.cells:
        if (key := text_cell(row, "recording_id")) not in recordings:
            raise row.line.error(f"recording {key} is not among the recordings")
        return [(row, recordings[key], 0.0)]
    if "sources" in row.cells:
        return [(Row(row.line, {"id": row.cells.get("id")}), row, 0.0)]
    if not isinstance(row.cells.get("recording"), dict):
        raise row.line.error("a cut needs one recording; write it out with lhotse's `save_audios`")
    recording, offset = Row(row.line, row.cells["recording"]), number_cell(row, "start") or 0.0
    said = _parts(row, "supervisions")
    return [(supervision, recording, offset) for supervision in said] or [(row, recording, 0.0)]


def _parts(row: Row, name: str) -> list[Row]:
    parts = row.cells.get(name, [])
    if not isinstance(parts, list) or not all(isinstance(part, dict) for part in parts):
        raise row.line.error(f"{name} must be a list of objects")
    return [Row(row.line, part) for part in parts]


def _utterance(said: Row, recording: Row, offset: float, files: ListedFiles) -> Utterance:
    if recording.cells.get("transforms"):
        raise recording.line.error("the audio has transforms; write it out with `save_audios`")
    sources = [
        (source, _listed(source.cells.get("channels"))) for source in _parts(recording, "sources")
    ]
    every = [channel for _, channels in sources for channel in channels]
    named = _listed(said.cells.get("channel")) or every
    wanted = (named or [0])[0]
    source, channels = next((pair for pair in sources if wanted in pair[1]), (None, []))
    if source is None:
        raise said.line.error(f"its recording has no channel {wanted}")
    if (kind := source.cells.get("type")) not in _SOURCES or not (
        name := text_cell(source, "source")
    ):
        raise source.line.error(f"audio must come from a file or a command, not {kind!r:.40}")
    if not (key := as_id(text_cell(said, "id") or "")):
        raise said.line.error("its id is missing")
    start, duration = offset + (number_cell(said, "start") or 0.0), number_cell(said, "duration")
    text = text_cell(said, "text")
    return Utterance(
        key,
        as_id(text_cell(said, "speaker") or key),
        None if text is None else tuple(split_words(text)),
        (files.file if kind == "file" else files.command)(source.line, name),
        start,
        None if duration is None else start + duration,
        None if named == channels and named[1:] else channels.index(wanted),
    )


def _listed(channels: Any) -> list[Any]:
    return channels if isinstance(channels, list) else [channels] * (channels is not None)
