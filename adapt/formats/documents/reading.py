"""Finding documents in folders, and reading each by its kind."""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from striprtf.striprtf import rtf_to_text

from adapt.errors import AdaptError
from adapt.formats.documents.mail import is_maildir, mailbox_paragraphs, message_paragraphs
from adapt.formats.documents.markup import html_lines, markdown_lines
from adapt.formats.documents.office import pdf_paragraphs, word_paragraphs
from adapt.formats.documents.plain import paragraphs_in, tidied
from adapt.formats.text import read_raw_lines
from adapt.progress import Cancelled

_KINDS = "text, Markdown, HTML, Word (.docx), RTF, PDF and mail (.eml, .mbox or a Maildir)"


def documents_in(path: Path) -> Iterator[Path]:
    """It, or the files below it, in order. A Maildir is one, and hidden files are none."""
    if not (path.is_dir() and os.access(path, os.R_OK | os.X_OK)) or is_maildir(path):
        yield path
        return
    for entry in sorted(path.iterdir()):
        is_linked_folder = entry.is_symlink() and entry.is_dir()  # It may lead in a circle.
        if not (entry.name.startswith((".", "~$")) or is_linked_folder):
            yield from documents_in(entry)


def read_paragraphs(path: Path) -> Iterator[str]:
    """Each on one line. The error of a file that cannot be read gives only the cause."""
    try:
        yield from filter(None, map(tidied, _reader_of(path)(path)))
    except Cancelled:
        raise
    except AdaptError as error:
        raise AdaptError(str(error).removeprefix(f"{path}, ")) from None
    except OSError as error:
        raise AdaptError(error.strerror or str(error)) from None
    except Exception as error:  # A damaged file may raise anything inside these libraries.
        raise AdaptError(f"it is damaged, or has a password ({error})") from None


def _reader_of(path: Path) -> Callable[[Path], Iterable[str]]:
    if not os.access(path, os.R_OK):
        raise AdaptError("it cannot be opened")
    if path.is_dir():
        return mailbox_paragraphs
    if not path.is_file():
        raise AdaptError("it is not a file")
    if not path.suffix:  # as Thunderbird's and Apple's mailboxes have none
        with path.open("rb") as file:
            first, second = file.readline(1000), file.readline(1000)
        return mailbox_paragraphs if first.startswith(b"From ") and b":" in second else _plain
    if (reader := _READERS.get(path.suffix.lower())) is None:
        raise AdaptError(f"only {_KINDS} are read")
    return reader


def _text_of(path: Path) -> str:
    return "\n".join(line.text for line in read_raw_lines(path))


def _plain(path: Path) -> list[str]:
    """Editors also save rich text under the name of plain text."""
    if (text := _text_of(path)).startswith("{\\rtf"):
        return rtf_to_text(text, errors="replace").split("\n")
    return paragraphs_in(text.split("\n"))


def _html(path: Path) -> list[str]:
    return paragraphs_in(html_lines(_text_of(path)))


def _markdown(path: Path) -> list[str]:
    return paragraphs_in(markdown_lines(_text_of(path)))


_READERS: dict[str, Callable[[Path], Iterable[str]]] = {
    **dict.fromkeys((".txt", ".text", ".rtf"), _plain),
    **dict.fromkeys((".md", ".markdown"), _markdown),
    **dict.fromkeys((".html", ".htm", ".xhtml"), _html),
    **dict.fromkeys((".mbox", ".mbx"), mailbox_paragraphs),
    ".eml": lambda path: message_paragraphs(path.read_bytes()),
    ".docx": word_paragraphs,
    ".pdf": pdf_paragraphs,
}
