"""The forms in which a user may hold a set of utterances."""

from pathlib import Path

from adapt.data.kaldi_folder import read_kaldi_folder
from adapt.data.plain_folder import read_plain_folder
from adapt.data.utterance import Utterance

_KALDI_FILES = "wav.scp", "utt2spk", "segments", "text"


def read_speech(
    path: Path, root: Path | None = None, *, allow_commands: bool = False
) -> list[Utterance]:
    """A Kaldi data folder, or a plain folder of recordings. The utterances are sorted by id."""
    if any((path / name).is_file() for name in _KALDI_FILES):
        return read_kaldi_folder(path, root, allow_commands=allow_commands)
    return read_plain_folder(path)
