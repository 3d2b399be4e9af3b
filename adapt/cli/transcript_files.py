"""Where `adapt transcribe` puts its words: in files, of which it knows its own, or on screen."""

import hashlib
import json
import logging
import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from omegaconf import DictConfig, ListConfig

from adapt.cli.objects import as_path, speech_root
from adapt.cli.parsing.entry import say
from adapt.data.utterance import Utterance, as_id, describe_audio
from adapt.errors import REPEATS, AdaptError, require_choice
from adapt.formats.checkpoint import stage_id
from adapt.formats.files import is_writable, write_atomically
from adapt.formats.transcripts import WRITERS

log = logging.getLogger(__name__)
LEDGER = ".adapt-transcribe.jsonl"  # A line for each file: its name, its inputs and its content.
_UNSAFE = re.compile(r"[\x00-\x1f/\\%]|^\." + r'|[<>:"|?*]' * (os.name == "nt"))
_MOST_NAME_BYTES = 248  # of 255, less the suffix


def suffixes_of(config: DictConfig) -> list[str]:
    named = config.format if isinstance(config.format, ListConfig) else [config.format]
    suffixes = ["txt" if name == "text" else str(name) for name in named]
    for suffix in suffixes or [""]:
        require_choice("format", suffix, WRITERS)
    return suffixes


class TranscriptFiles:
    """A file is replaced only if it is still as this command wrote it.

    `settings` are plain values of all that the words depend on beside the audio. With None, no
    recording counts as finished.
    """

    def __init__(self, out: Path, speech: Path, suffixes: Sequence[str], settings: object) -> None:
        if not is_writable(out):
            raise AdaptError(f"cannot write to {out}: name a folder that may be written to")
        self.out, self.speech, self.suffixes, self.settings = out, speech, suffixes, settings
        self.inputs: dict[str, str] = {}  # by an utterance's id
        self.stems: dict[str, str] = {}
        self.written, self.skipped, self.causes = 0, 0, list[str]()
        self.contents: set[tuple[str, str]] = set()  # names and hashes of what was ever written
        self.last: dict[str, tuple[str, str]] = {}  # by name, the inputs and the hash
        with suppress(FileNotFoundError):
            for line in (out / LEDGER).read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # A kill may cut the last line short.
                    self._note(*json.loads(line))

    def unfinished(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        """Less those that are done, and those whose file someone else wrote, which are named."""
        stems = {utterance.id: _stem(utterance, self.speech) for utterance in utterances}
        counts, waiting = Counter(stem.casefold() for stem in stems.values()), []
        for item, audio in zip(utterances, describe_audio(utterances), strict=True):
            self.inputs[item.id] = stage_id("words", self.settings, audio)
            is_shared = counts[stems[item.id].casefold()] > 1 and _ignores_case()
            self.stems[item.id] = _shortened(stems[item.id], item.id if is_shared else None)
            paths = [path for path in self._paths(item) if not self._is_finished(item, path)]
            if foreign := next(filter(self._is_foreign, paths), None):
                self.leave_out(item, _kept(foreign))
            elif paths:
                waiting.append(item)
            else:
                self.skipped += 1
        return waiting

    def write(self, utterance: Utterance, content: Callable[[str], str]) -> None:
        """`content` gives the text for a suffix. The ledger comes first, in case of a kill."""
        try:
            for path in self._paths(utterance):
                if self._is_finished(utterance, path):
                    continue
                if self._is_foreign(path):
                    raise AdaptError(_kept(path))
                text = content(path.suffix[1:]).encode(errors="replace")
                entry = path.name, self.inputs[utterance.id], _hash(text)
                self.out.mkdir(parents=True, exist_ok=True)
                with (self.out / LEDGER).open("a") as ledger:
                    ledger.write(f"\n{json.dumps(entry)}")
                write_atomically(path, text)
                self._note(*entry)
            self.written += 1
        except (AdaptError, OSError) as error:
            self.leave_out(utterance, str(error))

    def leave_out(self, utterance: Utterance, cause: str) -> None:
        log.warning("Left out: %s: %s", utterance.id, cause, extra=REPEATS)
        self.causes.append(cause)

    def conclude(self) -> None:
        if self.causes and not (self.written or self.skipped):
            raise AdaptError(f"none of the audio can be used: {self.causes[0]}")
        done = f"; {self.skipped} were already there" * bool(self.skipped)
        counts = self.written, self.out, done, len(self.causes)
        log.info(
            "Wrote the words of %d recordings to %s%s; %d left out", *counts, extra={"last": True}
        )

    def _note(self, name: str, inputs: str, content: str) -> None:
        self.contents.add((name, content))
        self.last[name] = inputs, content

    def _paths(self, utterance: Utterance) -> list[Path]:
        return [self.out / f"{self.stems[utterance.id]}.{suffix}" for suffix in self.suffixes]

    def _is_foreign(self, path: Path) -> bool:
        is_ours = path.is_file() and (path.name, _hash(path.read_bytes())) in self.contents
        return os.path.lexists(path) and not is_ours

    def _is_finished(self, utterance: Utterance, path: Path) -> bool:
        """Also if the user has since corrected it."""
        inputs, content = self.last.get(path.name, ("", ""))
        if self.settings is None or inputs != self.inputs[utterance.id] or not path.is_file():
            return False
        return _hash(path.read_bytes()) == content or self._is_foreign(path)


class PrintedTranscripts:
    """In place of `TranscriptFiles`, where there is no `out`. Of several, each gets a line."""

    def __init__(self, suffixes: Sequence[str]) -> None:
        self._suffixes, self._are_several = suffixes, False
        self._printed, self._causes = 0, list[str]()

    def unfinished(self, utterances: Sequence[Utterance]) -> list[Utterance]:
        self._are_several = len(utterances) > 1
        if self._suffixes[1:] or (self._are_several and self._suffixes[0] != "txt"):
            raise AdaptError("that makes several files: name a folder for them with --out")
        return list(utterances)

    def write(self, utterance: Utterance, content: Callable[[str], str]) -> None:
        text = content(self._suffixes[0])
        say(f"{utterance.id}: {' '.join(text.split())}" if self._are_several else text.rstrip("\n"))
        self._printed += 1

    def leave_out(self, utterance: Utterance, cause: str) -> None:
        if self._are_several:
            log.warning("Left out: %s: %s", utterance.id, cause, extra=REPEATS)
        self._causes.append(cause)

    def conclude(self) -> None:
        if self._causes and not self._printed:
            raise AdaptError(f"none of the audio can be used: {self._causes[0]}")


def transcripts_for(
    config: DictConfig, suffixes: Sequence[str], settings: object
) -> TranscriptFiles | PrintedTranscripts:
    if config.out is None:
        return PrintedTranscripts(suffixes)
    return TranscriptFiles(as_path(config.out), speech_root(config), suffixes, settings)


def _stem(utterance: Utterance, speech: Path) -> str:
    """The recording's own name, with - for / below a folder. A list's own ids stay as they are."""
    source = utterance.recording.source if utterance.recording else None
    if isinstance(source, Path) and source.is_relative_to(speech):
        below = source.relative_to(speech) if source != speech else Path(source.name)
        if as_id(name := "-".join(below.with_suffix("").parts)) == utterance.id:
            return name
    return _UNSAFE.sub(lambda sign: f"%{ord(sign[0]):02X}", utterance.id)


def _shortened(stem: str, apart_by: str | None) -> str:
    """One that is too long, or must be told from another, ends in a hash."""
    if len(spelt := os.fsencode(stem)) <= _MOST_NAME_BYTES and apart_by is None:
        return stem
    start = spelt[: _MOST_NAME_BYTES - 9].decode(errors="ignore")
    return f"{start}-{_hash(os.fsencode(apart_by or stem))[:8]}"


def _ignores_case() -> bool:
    """As the usual file systems of macOS and Windows do."""
    return sys.platform != "linux"


def _kept(path: Path) -> str:
    return f"{path} was written or edited by someone else, and is kept: name another out"


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]
