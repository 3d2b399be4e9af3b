"""The forms in which a user may hold a set of utterances."""

from dataclasses import replace
from pathlib import Path

from adapt.data.readers.downloaded import name_unlisted, tables_in
from adapt.data.readers.kaldi_folder import read_kaldi_folder
from adapt.data.readers.lhotse_manifest import is_lhotse, read_lhotse
from adapt.data.readers.manifest import read_manifest, read_spreadsheet
from adapt.data.readers.plain_folder import read_plain_folder
from adapt.data.utterance import Utterance, as_id
from adapt.errors import AdaptError, listing
from adapt.formats.audio import is_audio
from adapt.formats.tables import read_json
from adapt.formats.text import read_lines

_KALDI_FILES = "wav.scp", "feats.scp", "utt2spk", "segments", "text"
_LHOTSE_FILES = "*cuts*.jsonl*", "*supervisions*.jsonl*", "*recordings*.jsonl*"


def read_speech(
    path: Path, root: Path | None = None, *, allow_commands: bool = False, transcripts: bool = True
) -> list[Utterance]:
    """A Kaldi data folder, a manifest, a downloaded corpus or a plain folder; sorted by id.

    Without `transcripts`, those of a plain folder are left alone, so no recording is cut in cues.
    """
    listed = read_listed_speech(path, root, allow_commands=allow_commands)
    return read_plain_folder(path, transcripts=transcripts) if listed is None else listed


def read_listed_speech(
    path: Path, root: Path | None = None, *, allow_commands: bool = False
) -> list[Utterance] | None:
    """What a manifest, or the lists in a folder, name. None for plain audio."""
    if path.is_file() and not is_audio(path):
        return _read_listed(path, root, allow_commands)
    if any((path / name).is_file() for name in _KALDI_FILES):
        return read_kaldi_folder(path, root, allow_commands=allow_commands)
    for pattern in _LHOTSE_FILES:
        if len(found := sorted(path.glob(pattern))) > 1:
            raise AdaptError(
                f"name one of the manifests in {path}: {listing([f.name for f in found])}"
            )
        if found:
            return _read_listed(found[0], root, allow_commands)
    if tables := tables_in(path):
        return _read_tables(path, tables, root, allow_commands)
    return None


def _read_tables(
    folder: Path, tables: list[Path], root: Path | None, allow_commands: bool
) -> list[Utterance]:
    """Of several, each one's ids start with its subfolder."""
    found: dict[str, Utterance] = {}
    for table in tables:
        below = table.parent.relative_to(folder).parts if tables[1:] else ()
        for utterance in _read_listed(table, root, allow_commands):
            key = as_id("-".join([*below, utterance.id]))
            if key in found:
                raise AdaptError(f"{table}: {key} also stands in another table of {folder}")
            found[key] = replace(
                utterance,
                id=key,
                speaker=key if utterance.speaker == utterance.id else utterance.speaker,
            )
    name_unlisted(folder, tables, utterances := [found[key] for key in sorted(found)])
    return utterances


def _read_listed(path: Path, root: Path | None, allow_commands: bool) -> list[Utterance]:
    first = next(read_lines(path), None)
    if first is None or not (first.text.startswith("{") or ".json" in path.name.lower()):
        return read_manifest(path, read_spreadsheet(path), root, allow_commands=allow_commands)
    rows = list(read_json(path))
    reader = read_lhotse if rows and is_lhotse(rows[0]) else read_manifest
    return reader(path, rows, root, allow_commands=allow_commands)
