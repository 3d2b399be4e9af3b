"""The forms in which a user may hold a set of utterances."""

from pathlib import Path

from adapt.data.readers.kaldi_folder import read_kaldi_folder
from adapt.data.readers.lhotse_manifest import is_lhotse, read_lhotse
from adapt.data.readers.manifest import read_manifest, read_spreadsheet
from adapt.data.readers.plain_folder import read_plain_folder
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, listing
from adapt.formats.audio import is_audio
from adapt.formats.tables import read_json_lines
from adapt.formats.text import read_lines

_KALDI_FILES = "wav.scp", "feats.scp", "utt2spk", "segments", "text"
_LHOTSE_FILES = "*cuts*.jsonl*", "*supervisions*.jsonl*", "*recordings*.jsonl*"


def read_speech(
    path: Path, root: Path | None = None, *, allow_commands: bool = False
) -> list[Utterance]:
    """A Kaldi data folder, a manifest, or a plain folder of recordings; sorted by id."""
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
    return read_plain_folder(path)


def _read_listed(path: Path, root: Path | None, allow_commands: bool) -> list[Utterance]:
    first = next(read_lines(path), None)
    if first is None or not (first.text.startswith("{") or ".json" in path.name.lower()):
        return read_manifest(path, read_spreadsheet(path), root, allow_commands=allow_commands)
    rows = list(read_json_lines(path))
    reader = read_lhotse if rows and is_lhotse(rows[0]) else read_manifest
    return reader(path, rows, root, allow_commands=allow_commands)
