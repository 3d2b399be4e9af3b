"""The one place where users' text files are decoded."""

import bz2
import codecs
import gzip
import io
import logging
import lzma
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import chardet

from adapt.errors import REPEATS, AdaptError, report

log = logging.getLogger(__name__)
MAX_LINE = 10_000_000  # characters
_JUDGED_BYTES = 1 << 22
_UNPACKERS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "bzip2": (rb"BZh\d1AY&SY", bz2.open),
}
# Joined files carry byte-order marks inside them, and DOS ends a file with Ctrl-Z.
_MARKS = "\ufeff\x1a"
_BAD_BYTES = 0xDC00  # Decoding marks a byte with a lone surrogate from here on, which no text has.
_BAD_BYTE = re.compile("[\udc00-\udcff]")


def _mark_bad_byte(error: Any) -> tuple[str, int]:
    return chr(_BAD_BYTES + error.object[error.start]), error.end


codecs.register_error("adapt.mark", _mark_bad_byte)


class Line(NamedTuple):
    path: Path
    number: int
    text: str

    @property
    def fields(self) -> list[str]:
        return split_words(self.text)

    @property
    def rest(self) -> str:
        """What follows the first field, untouched, as a file name must be."""
        return "".join(self.text.split(maxsplit=1)[1:])

    def error(self, cause: str) -> AdaptError:
        return AdaptError.at(self.path, self.number, cause)


def split_words(text: str) -> list[str]:
    """Split at white space, with accents composed so that equal words compare equal."""
    return unicodedata.normalize("NFC", text).split()


def read_lines(path: Path) -> Iterator[Line]:
    """The lines that are not blank, without the white space around them."""
    for line in read_raw_lines(path):
        if text := line.text.strip():
            yield Line(path, line.number, text)


def read_table(path: Path) -> dict[str, Line]:
    """Lines by their first field, which must be unique."""
    table: dict[str, Line] = {}
    for line in read_lines(path):
        key = line.fields[0]
        if table.setdefault(key, line) is not line:
            report(line.error(f"{key} already stands on line {table[key].number}"))
    return table


def read_raw_lines(path: Path) -> Iterator[Line]:
    """Every line without its end, compressed or not, in the encoding that chardet finds."""
    packing = None
    try:
        with ExitStack() as files:
            raw: Any = files.enter_context(path.open("rb"))
            for name, (magic, unpack) in _UNPACKERS.items():
                if not packing and re.match(magic, raw.peek(10)):
                    raw, packing = files.enter_context(unpack(raw)), name
            encoding = _encoding_of(path, raw.read(_JUDGED_BYTES))
            raw.seek(0)
            text = files.enter_context(io.TextIOWrapper(raw, encoding, "adapt.mark"))
            for number, content in enumerate(iter(lambda: text.readline(MAX_LINE + 1), ""), 1):
                line = Line(path, number, content.rstrip("\n").strip(_MARKS))
                if len(line.text) > MAX_LINE:
                    raise line.error(f"is over {MAX_LINE:,} characters long")
                if "\0" in line.text:
                    raise line.error("holds NUL bytes; save the file as UTF-8")
                is_whole = line.text.isascii() or not _BAD_BYTE.search(line.text)
                yield line if is_whole else _refused(line, encoding)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if cause := getattr(error, "strerror", None):
            raise AdaptError(f"cannot read {path}: {cause}") from error
        if packing is None:  # A pipe cannot be read twice.
            raise AdaptError(f"cannot read {path}: {error}") from error
        raise AdaptError(f"{path}: damaged {packing} data ({error})") from error


def _encoding_of(path: Path, start: bytes) -> str:
    """ASCII is read as UTF-8, and so is text that chardet takes for binary."""
    found = chardet.detect(start, max_bytes=_JUDGED_BYTES, prefer_superset=False)["encoding"]
    encoding = "utf-8" if found in (None, "ascii") else codecs.lookup(str(found)).name
    if not encoding.startswith("utf"):
        log.warning("%s is not Unicode, and is read as %s", path, encoding, extra=REPEATS)
    return encoding


def _refused(line: Line, encoding: str) -> Line:
    byte = ord(_BAD_BYTE.findall(line.text)[0]) - _BAD_BYTES
    report(line.error(f"byte {byte:#04x} is not {encoding.upper()}; save the file as UTF-8"))
    return line._replace(text=line.text.encode(errors="replace").decode())
