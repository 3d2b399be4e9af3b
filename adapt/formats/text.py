"""The one place where users' text files are decoded."""

import codecs
import gzip
import io
import logging
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from adapt.errors import REPEATS, AdaptError, report
from adapt.formats.code_pages import code_page_of

log = logging.getLogger(__name__)
MAX_LINE = 10_000_000  # characters
_MOST_FOREIGN = 1 << 22  # characters, in the lines from which a code page is told
_GZIP_MAGIC = b"\x1f\x8b"
_MARKED_ENCODINGS = (  # UTF-32 first: its little-endian mark begins with UTF-16's.
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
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
    """Every line without its end, gzipped or not.

    The text is UTF-8, marked UTF-16 or UTF-32, or in a code page that `code_page_of` can tell.
    """
    page: str | None = None
    looked = False
    for line, encoding in _decoded_lines(path):
        if page is None and (line.text.isascii() or not _BAD_BYTE.search(line.text)):
            yield line
            continue
        if not looked and encoding == "utf-8":
            looked, page = True, _code_page(path)
        if page:
            yield line._replace(text=_bytes_of(line).decode(page))
        else:
            yield _refused(line, encoding)


def _decoded_lines(path: Path) -> Iterator[tuple[Line, str]]:
    """With the encoding. Bytes that it lacks are marked."""
    try:
        with ExitStack() as files:
            raw: Any = files.enter_context(path.open("rb"))
            if raw.peek(2).startswith(_GZIP_MAGIC):
                raw = files.enter_context(gzip.open(raw))
            start = raw.peek(4)
            marked = next(
                (name for marks, name in _MARKED_ENCODINGS if start.startswith(marks)), ""
            )
            codec = (marked, "adapt.mark") if marked else ("utf-8", "surrogateescape")
            text = files.enter_context(io.TextIOWrapper(raw, *codec))
            for number, content in enumerate(iter(lambda: text.readline(MAX_LINE + 1), ""), 1):
                line = Line(path, number, content.rstrip("\n").strip(_MARKS))
                if len(line.text) > MAX_LINE:
                    raise line.error(f"is over {MAX_LINE:,} characters long")
                if "\0" in line.text:
                    raise line.error("holds NUL bytes; save the file as UTF-8")
                yield line, text.encoding
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise AdaptError(f"{path}: damaged gzip data ({error})") from error
    except OSError as error:
        raise AdaptError(f"cannot read {path}: {error.strerror}") from error


def _code_page(path: Path) -> str | None:
    """None also where some lines are UTF-8, as in files of two kinds that were joined."""
    foreign, size = list[bytes](), 0
    for line, _ in _decoded_lines(path):
        if not line.text.isascii():
            size += len(line.text)
            if not _BAD_BYTE.search(line.text) or size > _MOST_FOREIGN:
                return None
            foreign.append(_bytes_of(line))
    if page := code_page_of(b"\n".join(foreign)):
        log.warning("%s is not UTF-8, and is read in the code page %s", path, page, extra=REPEATS)
    return page


def _bytes_of(line: Line) -> bytes:
    return line.text.encode(errors="surrogateescape")


def _refused(line: Line, encoding: str) -> Line:
    byte = ord(_BAD_BYTE.findall(line.text)[0]) - _BAD_BYTES
    report(
        line.error(
            f"byte {byte:#04x} is not {encoding.upper()}; save the file as UTF-8, or name its "
            "code page to iconv, as in `iconv -f cp1252 -t utf-8`"
        )
    )
    return line._replace(text=line.text.encode(errors="replace").decode())
