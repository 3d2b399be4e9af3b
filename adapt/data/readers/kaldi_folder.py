"""Kaldi data folders: `wav.scp` or `feats.scp`, and perhaps `text`, `utt2spk` and `segments`."""

import math
from dataclasses import replace
from pathlib import Path

from adapt.data.readers.listed_files import ListedFiles
from adapt.data.utterance import Recording, StoredFeatures, Utterance
from adapt.errors import AdaptError, recoverable, report
from adapt.formats.text import Line, read_table

_CHANNELS = {"0": 0, "1": 1, "A": 0, "B": 1}
Table = dict[str, Line]


def read_kaldi_folder(
    folder: Path, root: Path | None = None, *, allow_commands: bool = False
) -> list[Utterance]:
    """The utterances, sorted by id. Without `utt2spk`, each is its own speaker."""
    no_audio = (folder / "feats.scp").exists() and not (folder / "wav.scp").exists()
    listed, spoken = (_features if no_audio else _audio)(folder, root, allow_commands)
    if (folder / "text").exists():
        for key, line in read_table(folder / "text").items():
            utterance = spoken.get(key, Utterance(key, key, None, None))
            spoken[key] = replace(utterance, words=tuple(line.fields[1:]))
    if (folder / "utt2spk").exists():
        speakers = read_table(folder / "utt2spk")
        for key, line in speakers.items():
            if len(line.fields) != 2:
                report(line.error("expected an utterance and its speaker"))
            elif key in spoken:
                spoken[key] = replace(spoken[key], speaker=line.fields[1])
        for key, line in listed.items():
            if key not in speakers:
                report(line.error(f"{key} has no speaker in {folder / 'utt2spk'}"))
    if not spoken:
        raise AdaptError(f"{folder} has no utterances")
    return [spoken[key] for key in sorted(spoken)]


def _audio(folder: Path, root: Path | None, commands: bool) -> tuple[Table, dict[str, Utterance]]:
    """The lines that list the utterances, and those."""
    listed = read_table(folder / "wav.scp")
    names = [line.rest for line in listed.values() if line.rest]
    files = ListedFiles(folder, root, names, allow_commands=commands)
    recordings: dict[str, Recording | None] = dict.fromkeys(listed)
    for key, line in listed.items():
        with recoverable():
            if not line.rest:
                raise line.error("expected an id and an audio file")
            recordings[key] = files.file_or_command(line, line.rest)
    if not (folder / "segments").exists():
        return listed, {
            key: Utterance(key, key, None, recording) for key, recording in recordings.items()
        }
    listed, spoken = read_table(folder / "segments"), {}
    for key, line in listed.items():
        with recoverable():
            spoken[key] = _segment(line, recordings)
    return listed, spoken


def _features(
    folder: Path, root: Path | None, commands: bool
) -> tuple[Table, dict[str, Utterance]]:
    listed, spoken = read_table(folder / "feats.scp"), {}
    from adapt.formats.kaldi.archives import split_place  # Its package has Kaldi's models.

    places = {key: split_place(line.rest) for key, line in listed.items() if line.rest}
    files = ListedFiles(
        folder, root, [name for name, *_ in places.values()], allow_commands=commands
    )
    for key, line in listed.items():
        with recoverable():
            if key not in places:
                raise line.error("expected an id and a place in an archive")
            name, offset, spans = places[key]
            stored = StoredFeatures(files.file_or_command(line, name), offset, spans)
            spoken[key] = Utterance(key, key, None, None, features=stored)
    return listed, spoken


def _segment(line: Line, recordings: dict[str, Recording | None]) -> Utterance:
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
    return Utterance(key, key, None, recordings[recording], *span, _CHANNELS.get("".join(channel)))
