"""From the files that a caller names to the documents that a profile keeps."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeAlias

from adapt.api.profiles.documents import MOST_WORDS, TOO_MUCH_WRITING, Document, count_of_words
from adapt.errors import AdaptError, require_extra, warn_of_failures
from adapt.progress import Cancelled, advance

Files: TypeAlias = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_LONGEST_NAME = 200  # characters, of a path that is quoted in a message


def read_documents(writing: Files) -> list[Document]:
    """A file that cannot be read is named, and costs no other. If none can be, that is an error."""
    documents, failures, room = list[Document](), dict[str, str](), MOST_WORDS
    paths = [writing] if isinstance(writing, str | os.PathLike) else list(writing)
    for name, path in (pair for given in paths for pair in _named_files(given)):
        try:
            documents.append(read_document(path, name, room))
            room -= documents[-1].words
        except Cancelled:
            raise
        except AdaptError as error:
            if str(error) == TOO_MUCH_WRITING:
                raise
            failures[str(path)] = str(error)
    if paths and not documents:
        causes = [f"{path}: {cause}" for path, cause in failures.items()] or ["it has no files"]
        raise AdaptError(f"none of the writing can be read; {causes[0]}")
    warn_of_failures("Left out", failures)
    return documents


def read_document(path: Path, name: str, room: int = MOST_WORDS) -> Document:
    """It stops as soon as it has more words than there is `room` for."""
    _require_readers()
    from adapt.formats.documents.reading import read_paragraphs

    paragraphs = dict[str, None]()
    for paragraph in read_paragraphs(path):
        advance()
        room -= count_of_words(paragraph) * (paragraph not in paragraphs)
        paragraphs[paragraph] = None
        if room < 0:
            raise AdaptError(TOO_MUCH_WRITING)
    if not any(letter.isalpha() for paragraph in paragraphs for letter in paragraph):
        scanned = ", as a scanned page has none" * (path.suffix.lower() == ".pdf")
        raise AdaptError(f"it holds no text{scanned}")
    return Document.of(name, list(paragraphs))


def _named_files(given: object) -> Iterator[tuple[str, Path]]:
    _require_readers()
    from adapt.formats.documents.reading import documents_in

    if not (isinstance(given, str | os.PathLike) and os.path.exists(os.path.expanduser(given))):  # noqa: PTH110, PTH111  Path's would raise for a long text.
        shown = str(given)[:_LONGEST_NAME]
        raise AdaptError(f"the writing must be files or folders, and there is no {shown}")
    root = Path(os.path.abspath(Path(given).expanduser()))  # noqa: PTH100  A link keeps its name.
    return ((path.relative_to(root.parent).as_posix(), path) for path in documents_in(root))


def _require_readers() -> None:
    require_extra("a speaker's writing", "docx", "lxml", "mailparser_reply", "pypdf")
