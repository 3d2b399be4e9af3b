"""Alignments as TextGrids: one for each recording, timed from its start."""

import os
from collections.abc import Sequence
from pathlib import Path

from adapt.data.utterance import Utterance
from adapt.errors import AdaptError
from adapt.formats.audio import audio_shape
from adapt.formats.files import file_name, write_atomically
from adapt.formats.textgrids import as_textgrid
from adapt.formats.transcripts import Span
from adapt.hmm.phones import NON_SPEECH

_SUFFIX = ".TextGrid"
Tiers = tuple[list[Span], list[Span]]  # of words and of phones


class TextGrids:
    """Each is named as its recording, in the same subfolders, or else by its utterance's id."""

    def __init__(self, utterances: Sequence[Utterance], out: Path) -> None:
        self.out, self.aligned = out, dict[Path, list[tuple[Utterance, Tiers]]]()
        files = [file for file in dict.fromkeys(map(_file_of, utterances)) if file]
        self.top = Path(os.path.commonpath([file.parent for file in files] or [Path()]))
        places: dict[Path, Path] = {}
        for file in files:
            place = self._place_of(file)
            if places.setdefault(place, file) != file:
                raise AdaptError(f"{places[place]} and {file} would share {place}: rename one")
            if place.exists() and place.parent.resolve() == file.parent.resolve():
                raise AdaptError(f"{place} lies with the recordings, and is kept: name another out")

    def add(self, utterance: Utterance, words: list[Span], phones: list[Span]) -> None:
        """The spans are timed from the utterance's start."""
        file, offset = _file_of(utterance), utterance.start
        place = self._place_of(file) if file else self.out / (file_name(utterance.id) + _SUFFIX)
        sounds = [span.later(offset) for span in phones if span.text != NON_SPEECH[0]]
        tiers = [span.later(offset) for span in words], sounds
        self.aligned.setdefault(place, []).append((utterance, tiers))

    def write(self) -> None:
        for place, aligned in self.aligned.items():
            file = _file_of(aligned[0][0])
            text = as_textgrid(_tiers(aligned), audio_shape(file).seconds if file else 0.0)
            write_atomically(place, text.encode())

    def _place_of(self, file: Path) -> Path:
        return self.out / file.relative_to(self.top).with_suffix(_SUFFIX)


def _file_of(utterance: Utterance) -> Path | None:
    source = utterance.recording and utterance.recording.source
    return Path(os.path.abspath(source)) if isinstance(source, Path) else None  # noqa: PTH100


def _tiers(aligned: Sequence[tuple[Utterance, Tiers]]) -> dict[str, list[Span]]:
    """A pair for each speaker, and a further pair for what overlaps within one."""
    is_dialogue = len({u.speaker for u, _ in aligned if u.speaker != u.id}) > 1
    tiers: dict[str, list[Span]] = {}
    for utterance, (words, phones) in sorted(aligned, key=lambda pair: pair[1][1][:1]):
        speaker, copy = f"{utterance.speaker} - " * is_dialogue, 1
        prefix = speaker
        while (
            phones
            and (earlier := tiers.get(f"{prefix}phones"))
            and earlier[-1].end > phones[0].start + 1e-5
        ):
            prefix = f"{speaker}{(copy := copy + 1)} - "
        tiers.setdefault(f"{prefix}words", []).extend(words)
        tiers.setdefault(f"{prefix}phones", []).extend(phones)
    return tiers
