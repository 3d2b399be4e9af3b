"""The recordings in a folder, and what else lies there."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from adapt.errors import AdaptError, listing

log = logging.getLogger(__name__)
_AUDIO = ".aac .aif .aiff .amr .au .flac .m4a .mp3 .ogg .opus .sph .wav .webm .wma"
_OTHER_AUDIO = ".3ga .ac3 .aifc .ape .awb .caf .dss .m4b .mka .mp2 .oga .rf64 .spx .w64 .weba .wv"
_VIDEO = ".3g2 .3gp .3gpp .asf .avi .flv .m2ts .m4v .mkv .mov .mp4 .mpeg .mpg .mts .ogv .wmv"
_FIRST_CHOICE = frozenset(_AUDIO.split())
_SUFFIXES = _FIRST_CHOICE.union(_OTHER_AUDIO.split(), _VIDEO.split())
_SIGNATURES = re.compile(
    rb"(RIFF|RF64)....(WAVE|AVI )|FORM....AIF|fLaC|OggS|caff\0|\.snd\0|NIST_1A|#!AMR|FLV\x01"
    rb"|ID3[\x02-\x04]|\xff[\xe2\xe3\xf0-\xf3\xf8-\xfd]|\x1aE\xdf\xa3|0&\xb2u|G.{187}G.{187}G.{187}G"
    rb"|\0...ftyp(?!hei|mif|avi)",
    re.DOTALL,
)
_LITTER = "thumbs.db", "desktop.ini", "__macosx"


class Listing(NamedTuple):
    recordings: list[Path]
    others: list[Path]


def is_audio(path: Path) -> bool:
    """By its suffix or, failing that, by its first bytes."""
    if path.suffix.lower() in _SUFFIXES:
        return True
    with suppress(OSError):
        if path.is_file():
            with path.open("rb", buffering=0) as file:
                head = file.read(600)
            return bool(_SIGNATURES.match(head)) and not (head.isascii() and head[:1] == b"G")
    return False


def list_folder(path: Path) -> Listing:
    """All files in and below a folder, in order of their names, or else the one file.

    Meeting tools write a video and its audio under one name. The video is then among the others.
    """
    if path.is_file():
        return Listing([path], [])
    if not path.is_dir():
        raise AdaptError(f"{path}: no such file or folder")
    files = sorted(_files(path, set()))
    usual = {x.with_suffix("") for x in files if x.suffix.lower() in _FIRST_CHOICE}

    def is_recording(file: Path) -> bool:
        is_twin = file.suffix.lower() not in _FIRST_CHOICE and file.with_suffix("") in usual
        return not (is_twin or file.name.startswith(".")) and is_audio(file)

    recordings = dict.fromkeys(filter(is_recording, files))
    others = [file for file in files if file not in recordings]
    if not recordings:
        only = f", only {_names(path, others)}" if others else ""
        raise AdaptError(f"{path} holds no audio files{only}")
    return Listing(list(recordings), others)


def audio_files(path: Path) -> list[Path]:
    """For a caller that reads no transcripts. What may be a recording and is not taken is named."""
    recordings, others = list_folder(path)
    warn_of_unused(path, filter(may_be_audio, others))
    return recordings


def may_be_audio(path: Path) -> bool:
    """Anything but text."""
    with suppress(OSError):
        if path.is_file() and not is_audio(path):
            with path.open("rb", buffering=0) as file:
                return b"\0" in (head := file.read(600)) and head[:2] not in (
                    b"\xff\xfe",
                    b"\xfe\xff",
                )
    return True


def audio_by_speaker(folder: Path) -> dict[str, list[Path]]:
    speakers: dict[str, list[Path]] = {}
    for file in audio_files(folder):
        speakers.setdefault(speaker_of(folder, file), []).append(file)
    return speakers


def speaker_of(folder: Path, file: Path) -> str:
    """Each subfolder is a speaker, and so is each recording that lies in none."""
    first, *below = file.relative_to(folder).parts or (file.name,)
    return first if below else file.stem


def warn_of_unused(folder: Path, files: Iterable[Path]) -> None:
    if names := _names(folder, files):
        log.warning("These files in %s are not used: %s", folder, names)


def _names(folder: Path, files: Iterable[Path]) -> str:
    return listing([str(file.relative_to(folder)) for file in files])


def _files(folder: Path, above: set[Path]) -> Iterator[Path]:
    """Links to folders are followed, but not in circles. A broken link is a file, to be named.

    Of what is hidden, only recordings are listed, and not macOS's `._` notes about them.
    """
    if (real := folder.resolve()) not in above:
        for entry in folder.iterdir():
            if entry.name.startswith("."):
                if entry.suffix.lower() in _SUFFIXES and not entry.name.startswith("._"):
                    yield entry
            elif entry.name.lower() not in _LITTER:
                yield from _files(entry, above | {real}) if entry.is_dir() else [entry]
