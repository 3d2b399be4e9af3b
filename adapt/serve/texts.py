"""Text that the page is given: pasted to be read aloud, or dropped as a recording's transcript."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from fastapi import UploadFile
from sentencex import segment

from adapt.errors import AdaptError
from adapt.formats.typed_transcripts import read_typed

LONGEST_TEXT = 200_000  # characters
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
