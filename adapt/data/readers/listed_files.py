"""From the file names in a corpus's lists to recordings."""

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from adapt.data.utterance import Recording
from adapt.formats.text import Line

_SAMPLE = 50
_ROOT = re.compile(r"^(\$data_root|\{data_root\})/*")  # as SpeechBrain marks it


class ListedFiles:
    """Relative names start at `folder`, its parent, `root` or the working directory.

    The first of those that holds any of the `names` serves all, so no namesake replaces a missing
    file. Commands run only if `allow_commands`.
    """

    def __init__(
        self, folder: Path, root: Path | None, names: Sequence[str], *, allow_commands: bool
    ) -> None:
        # Common Voice lists bare names, and keeps the files in `clips`.
        bases = [
            folder,
            folder.resolve().parent,
            *([root] if root else []),
            Path(),
            folder / "clips",
        ]
        sample = names[:: len(names) // _SAMPLE + 1]
        relative = [name for name in sample if not Path(name).is_absolute()]
        self.base = max(bases, key=lambda base: any(_found(base, name) for name in relative))
        self.allow_commands = allow_commands

    def file(self, line: Line, name: str) -> Recording:
        if "\0" in name:
            raise line.error("a file's name cannot hold NUL")
        return Recording(_found(self.base, name) or self.base / _on_disk(name))

    def command(self, line: Line, command: str) -> Recording:
        if not self.allow_commands:
            raise line.error(
                "this is a shell command; if you trust it, set data.allow_commands=true, or "
                "allow_commands=true beside `speech`"
            )
        return Recording(_on_disk(command.strip()))

    def file_or_command(self, line: Line, text: str) -> Recording:
        return self.command(line, text[:-1]) if text.endswith("|") else self.file(line, text)


def _found(base: Path, name: str) -> Path | None:
    paths: Iterable[Path] = (base / _on_disk(spelling) for spelling in _spellings(name))
    return next(filter(os.path.exists, paths), None)


def _spellings(name: str) -> Iterator[str]:
    """A list may have been made on a system that writes accents or folders differently."""
    plain = name.strip('"').replace("\\", "/")
    for spelling in (name, name.strip('"'), plain, _ROOT.sub("", plain)):
        yield from (spelling, *(unicodedata.normalize(form, spelling) for form in ("NFC", "NFD")))


def _on_disk(name: str) -> str:
    """Its UTF-8 bytes, under a locale that cannot encode it."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        return os.fsdecode(name.encode())
    return name
