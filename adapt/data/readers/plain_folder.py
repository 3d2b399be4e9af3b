"""A folder of recordings, perhaps with transcripts beside them and a subfolder a speaker."""

from pathlib import Path

from adapt.data.utterance import Recording, Utterance, as_id
from adapt.errors import AdaptError, recoverable, report
from adapt.formats.audio import audio_by_speaker
from adapt.formats.text import read_lines

_TRANSCRIPT_SUFFIXES = ".txt", ".lab", ".TXT", ".LAB"


def read_plain_folder(folder: Path) -> list[Utterance]:
    """An id is the path below the folder, with - for / and no suffix."""
    utterances: dict[str, Utterance] = {}
    for speaker, files in audio_by_speaker(folder).items():
        for file in files:
            below = file.relative_to(folder) if file != folder else Path(file.name)
            key = as_id("-".join(below.with_suffix("").parts))
            if (other := utterances.get(key)) and other.recording:
                report(
                    AdaptError(
                        f"{other.recording.source} and {file} would both be {key}: rename one"
                    )
                )
            with recoverable():
                utterances[key] = Utterance(key, as_id(speaker), _transcript(file), Recording(file))
    return [utterances[key] for key in sorted(utterances)]


def _transcript(audio: Path) -> tuple[str, ...] | None:
    stems = audio.stem, audio.name
    beside = (audio.with_name(stem + suffix) for stem in stems for suffix in _TRANSCRIPT_SUFFIXES)
    if (path := next(filter(Path.is_file, beside), None)) is None:
        return None
    return tuple(word for line in read_lines(path) for word in line.fields)
