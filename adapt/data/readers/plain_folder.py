"""A folder of recordings, perhaps with transcripts beside them and a subfolder a speaker."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from adapt.data.utterance import Recording, Utterance, as_id
from adapt.errors import AdaptError, recoverable, report
from adapt.formats.audio.folders import list_folder, may_be_audio, speaker_of, warn_of_unused
from adapt.formats.subtitles import read_subtitles
from adapt.formats.text import split_words
from adapt.formats.textgrids import read_textgrid
from adapt.formats.transcripts import Cue
from adapt.formats.typed_transcripts import read_typed

_TIMED: dict[str, Callable[[Path], list[Cue] | str]] = {
    ".textgrid": read_textgrid,
    ".vtt": read_subtitles,
    ".srt": read_subtitles,
}
_SUFFIXES = ".txt", ".lab", *_TIMED  # in order of preference
_QUALIFIER = re.compile(r"\.([a-z]{2,3}([-_][a-z]{2,4})?|transcript)$")  # as in talk.en-us.vtt


class Transcripts:
    """Among some files, those that are named after a recording beside them."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._named: dict[tuple[Path, str], list[Path]] = {}
        self._qualified: dict[tuple[Path, str], list[Path]] = {}
        for file in (file for file in files if file.suffix.lower() in _SUFFIXES):
            name = _folded(file.stem)
            self._named.setdefault((file.parent, name), []).append(file)
            if file.suffix.lower() in _TIMED and _QUALIFIER.search(name):
                self._qualified.setdefault((file.parent, _QUALIFIER.sub("", name)), []).append(file)

    def of(self, audio: Path) -> Path | None:
        """Of subtitles in several languages, none is taken."""
        names = audio.stem, audio.name
        named = [x for name in names for x in self._named.get((audio.parent, _folded(name)), ())]
        exact = [file for file in named if file.stem in names]
        qualified = self._qualified.get((audio.parent, _folded(audio.stem)), [])
        found = exact or named or qualified * (len({file.stem for file in qualified}) == 1)
        return min(found, key=lambda file: _SUFFIXES.index(file.suffix.lower()), default=None)


def read_plain_folder(folder: Path, *, transcripts: bool = True) -> list[Utterance]:
    """An id is the path below the folder, with - for / and no suffix. `folder` may be one file.

    Each cue of a timed transcript is an utterance, whose id ends in its start in milliseconds.
    """
    recordings, others = list_folder(folder)
    beside = (x for x in folder.parent.iterdir() if x.is_file()) if folder.is_file() else others
    texts = Transcripts(beside if transcripts else ())
    used = {file: texts.of(file) for file in recordings}
    unused = sorted(set(others).difference(used.values()))
    warn_of_unused(folder, unused if transcripts else filter(may_be_audio, unused))
    utterances: dict[str, Utterance] = {}
    for file, transcript in used.items():
        below = file.relative_to(folder) if file != folder else Path(file.name)
        key = as_id("-".join(below.with_suffix("").parts))
        with recoverable():
            for utterance in _utterances(key, as_id(speaker_of(folder, file)), file, transcript):
                if (other := utterances.get(utterance.id)) and other.recording:
                    both = f"{other.recording.source} and {file}"
                    report(AdaptError(f"{both} would both be {utterance.id}: rename one"))
                utterances[utterance.id] = utterance
    return [utterances[key] for key in sorted(utterances)]


def _utterances(
    key: str, speaker: str, audio: Path, transcript: Path | None
) -> Iterator[Utterance]:
    recording = Recording(audio)
    if transcript is None:
        yield Utterance(key, speaker, None, recording)
    elif isinstance(turns := _TIMED.get(transcript.suffix.lower(), read_typed)(transcript), str):
        yield Utterance(key, speaker, tuple(split_words(turns)), recording)
    elif not turns:
        raise AdaptError(f"{transcript} holds no words")
    else:
        has_speakers, starts = len({turn.speaker for turn in turns}) > 1, set[int]()
        for (start, end, text), voice in turns:
            stamp = round(1000 * start)
            while stamp in starts:  # Two speakers may start together.
                stamp += 1
            starts.add(stamp)
            name = f"{key}-{stamp:08}" if stamp or turns[1:] else key
            talker = as_id(f"{speaker}-{voice}") if has_speakers and voice else speaker
            yield Utterance(
                name,
                talker,
                tuple(split_words(text)),
                recording,
                start,
                end if end < math.inf else None,
            )


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).lower()
