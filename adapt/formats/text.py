"""The one place where users' text files are decoded."""

import codecs
import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from adapt.errors import AdaptError
from adapt.formats.files import read_bytes

_GZIP_MAGIC = b"\x1f\x8b"
_MARKED_ENCODINGS = (  # UTF-32 first: its little-endian mark begins with UTF-16's.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_LINE_END = re.compile(r"\r*\n|\r")
# Joined files carry byte-order marks inside them, and DOS ends a file with Ctrl-Z.
_PADDING = " \t\ufeff\x1a\xa0"


class Line(NamedTuple):
    path: Path
    number: int
    text: str

    @property
    def fields(self) -> list[str]:
        """Split at white space, with accents composed so that equal words compare equal."""
        return unicodedata.normalize("NFC", self.text).split()

    @property
    def rest(self) -> str:
        """What follows the first field, untouched, as a file name must be."""
        return "".join(self.text.split(maxsplit=1)[1:])

    def error(self, cause: str) -> AdaptError:
        return AdaptError.at(self.path, self.number, cause)


def read_lines(path: Path) -> Iterator[Line]:
    """The lines that are not blank, of UTF-8 text or marked UTF-16 or UTF-32, gzipped or not."""
    for number, text in enumerate(_LINE_END.split(_decode(path)), start=1):
        if "\0" in text:
            raise AdaptError.at(path, number, "holds NUL bytes; save the file as UTF-8")
        if text := text.strip(_PADDING).strip():
            yield Line(path, number, text)


def read_table(path: Path) -> dict[str, Line]:
    """Lines by their first field, which must be unique."""
    table: dict[str, Line] = {}
    for line in read_lines(path):
        key = line.fields[0]
        if table.setdefault(key, line) is not line:
            raise line.error(f"{key} already stands on line {table[key].number}")
    return table


def _decode(path: Path) -> str:
    raw = read_bytes(path)
    if raw.startswith(_GZIP_MAGIC):
        try:
            raw = gzip.decompress(raw)
        except (OSError, EOFError, zlib.error) as error:
            raise AdaptError(f"{path}: damaged gzip data ({error})") from error
    encoding = next((name for marks, name in _MARKED_ENCODINGS if raw.startswith(marks)), "utf-8")
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        number = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        cause = f"byte {raw[error.start]:#04x} is not {encoding.upper()}; save the file as UTF-8"
        raise AdaptError.at(path, number, cause) from error
