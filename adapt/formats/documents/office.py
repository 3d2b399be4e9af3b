"""The prose of Word's and of PDF files."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from zipfile import ZipFile

import docx
import pypdf
from docx.oxml.ns import qn

from adapt.errors import AdaptError
from adapt.progress import advance

_MOST_UNPACKED = 1 << 30  # bytes
_NOT_PROSE = re.compile("code|verbatim|preformatted|quote", re.IGNORECASE)  # of a style's name
_BROKEN_WORD = re.compile(r"(?<=\w)[-\u00ad] ?\n(?=[^\W\dA-Z])")
logging.getLogger("pypdf").addHandler(logging.NullHandler())  # It remarks on every flaw it mends.


def word_paragraphs(path: Path) -> Iterator[str]:
    """Also those of tables. Tracked changes count as accepted."""
    with ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
            raise AdaptError("it unpacks to over 1 GB")
    for paragraph in docx.Document(str(path)).element.body.iter(qn("w:p")):
        if not _NOT_PROSE.search(paragraph.style or ""):
            runs = (x for x in paragraph.iter(qn("w:r")) if not _NOT_PROSE.search(x.style or ""))
            yield "".join(run.text for run in runs)


def pdf_paragraphs(path: Path) -> Iterator[str]:
    """One for each page, since the format has none."""
    for page in pypdf.PdfReader(path).pages:
        advance()
        yield _BROKEN_WORD.sub("", page.extract_text())
