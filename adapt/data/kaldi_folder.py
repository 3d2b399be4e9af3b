"""Kaldi data folders: `wav.scp`, and where present `text`, `utt2spk` and `segments`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from adapt.data.utterance import Recording, Utterance
from adapt.errors import AdaptError
from adapt.formats.text import Line, read_table

_CHANNELS = {"0": 0, "1": 1, "A": 0, "B": 1}


def read_kaldi_folder(
    folder: Path, root: Path | None = None, *, allow_commands: bool = False
) -> list[Utterance]:
    """The utterances, sorted by id.

    Relative audio paths may start at the folder, its parent, `root` or the working
    directory. Without `utt2spk`, each utterance is its own speaker.
    """
    listed = read_table(folder / "wav.scp")
    bases = [folder, folder.resolve().parent, *([root] if root else []), Path()]
    base = _first_base(bases, [line.rest for line in listed.values()])
    recordings = {key: _recording(line, base, allow_commands) for key, line in listed.items()}
    if (folder / "segments").exists():
        listed = read_table(folder / "segments")
        spoken = {key: _segment(line, recordings) for key, line in listed.items()}
    else:
        spoken = {key: Utterance(key, key, None, audio) for key, audio in recordings.items()}

    if (folder / "text").exists():
        for key, line in read_table(folder / "text").items():
            utterance = spoken.get(key, Utterance(key, key, None, None))
            spoken[key] = replace(utterance, words=tuple(line.fields[1:]))
    if (folder / "utt2spk").exists():
        speakers = read_table(folder / "utt2spk")
        for key, line in speakers.items():
            if len(line.fields) != 2:
                raise line.error("expected an utterance and its speaker")
            if key in spoken:
                spoken[key] = replace(spoken[key], speaker=line.fields[1])
        for key, line in listed.items():
            if key not in speakers:
                raise line.error(f"{key} has no speaker in {folder / 'utt2spk'}")
    if not spoken:
        raise AdaptError(f"{folder} has no utterances")
    return [spoken[key] for key in sorted(spoken)]


def _first_base(bases: Sequence[Path], names: Sequence[str]) -> Path:
    """The first that holds any of them serves all, so no namesake replaces a missing file."""
    sample = [name for name in names[:: len(names) // 50 + 1] if not name.endswith("|")]
    return max(bases, key=lambda base: any((base / name).exists() for name in sample))


def _recording(line: Line, base: Path, allow_commands: bool) -> Recording:
    if not line.rest:
        raise line.error("expected an id and an audio file")
    if not line.rest.endswith("|"):
        return Recording(base / line.rest)
    if not allow_commands:
        raise line.error("this is a shell command; set data.allow_commands=true if you trust it")
    return Recording(line.rest[:-1].strip())


def _segment(line: Line, recordings: dict[str, Recording]) -> Utterance:
    try:
        key, recording, start_text, end_text, *channel = line.fields
        start, end = float(start_text), float(end_text)
    except ValueError:
        raise line.error("expected an utterance, a recording, a start and an end") from None
    if not (0 <= start < math.inf and (start < end < math.inf or end == -1)):
        raise line.error(f"{start_text} to {end_text} is not a span of time")
    if len(channel) > 1 or (channel and channel[0] not in _CHANNELS):
        raise line.error("only a channel, 0 or 1, may follow the end time")
    if recording not in recordings:
        raise line.error(f"recording {recording} is not in wav.scp")
    span = start, None if end == -1 else end
    return Utterance(
        key, key, None, recordings[recording], *span, _CHANNELS["".join(channel) or "0"]
    )
