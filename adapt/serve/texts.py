"""Text that the page is given: to be read aloud, as a transcript, or as a document."""

import re
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from fastapi import UploadFile
from sentencex import segment

from adapt.api.documents import read_document
from adapt.api.profiles.documents import Document
from adapt.errors import AdaptError
from adapt.formats.typed_transcripts import read_typed

LONGEST_TEXT = 200_000  # characters
_LONGEST_NAME = 200
_WRAPPED_LINE = re.compile(r"(?<!\n)\n(?!\n)")


def sentences_of(text: str, language: str) -> list[str]:
    found = segment(language or "en", _WRAPPED_LINE.sub(" ", text))
    return [sentence.strip() for sentence in found if sentence.strip()]


def typed_words(transcript: UploadFile, scratch: Path) -> str:
    """By the rules of a transcript beside its recording. Times in it are passed over."""
    name = transcript.filename or "the transcript"
    if len(content := transcript.file.read(4 * LONGEST_TEXT + 1)) > 4 * LONGEST_TEXT:
        raise AdaptError(f"{name} has over {LONGEST_TEXT:,} characters")
    with TemporaryDirectory(dir=scratch) as folder:
        (path := Path(folder, "transcript.txt")).write_bytes(content)
        try:
            found = read_typed(path)
        except AdaptError as error:
            raise AdaptError(str(error).replace(str(path), name)) from None
    return found if isinstance(found, str) else " ".join(cue.span.text for cue in found)


def document_of(file: UploadFile, scratch: Path) -> Document:
    """Nothing that the browser calls it becomes part of a path, but for a plain ending."""
    name = (file.filename or "a document")[-_LONGEST_NAME:]
    ending = match[0] if (match := re.search(r"\.[A-Za-z0-9]{1,16}$", name)) else ""
    with TemporaryDirectory(dir=scratch) as folder:
        with (path := Path(folder, f"document{ending}")).open("wb") as copy:
            shutil.copyfileobj(file.file, copy)
        try:
            return read_document(path, name)
        except AdaptError as error:
            raise AdaptError(f"{name}: {error}".replace(str(path), name)) from None
