"""A speaker's documents, as a profile keeps them: their prose alone, compressed."""

import gzip
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

from adapt.api.profiles.stored_file import StoredFile
from adapt.neural.search.letters import plain_words
from adapt.neural.wording.frequencies import language_of

MOST_WORDS = 20_000_000  # of all of one speaker's documents
TOO_MUCH_WRITING = f"a speaker's documents may have at most {MOST_WORDS:,} words in all"
_JUDGED_PARAGRAPHS, _JUDGED_LETTERS = 200, 2000  # for the language


@dataclass(frozen=True)
class Document:
    """A document that a profile keeps.

    Attributes:
        name: Its file's name, after that of the folder in which it was given.
        words: How many its prose has.
        language: The code of its language, if that could be told.
        id: Unlike its name, no other document has it.
    """

    name: str
    words: int
    language: str | None
    prose: StoredFile = field(repr=False)  # a paragraph on each line
    id: str = field(default_factory=lambda: f"document-{secrets.token_hex(8)}", compare=False)

    @classmethod
    def of(cls, name: str, paragraphs: Sequence[str]) -> Self:
        some = paragraphs[:: 1 + len(paragraphs) // _JUDGED_PARAGRAPHS]
        sample = plain_words(" ".join(paragraph[:_JUDGED_LETTERS] for paragraph in some))
        prose = StoredFile.of(gzip.compress("\n".join(paragraphs).encode(), 6, mtime=0), ".gz")
        return cls(name, sum(map(count_of_words, paragraphs)), language_of(sample), prose)

    def paragraphs(self) -> Iterator[str]:
        """Its prose, which is all that is kept of it."""
        assert self.prose.content is not None, "documents are always read with their profile"
        yield from gzip.decompress(self.prose.content).decode().split("\n")

    def is_a_draft_of(self, later: "Document") -> bool:
        """Another file of the same name is no reason to lose it, but its own later version is."""
        kept = set(later.paragraphs())
        return 2 * sum(count_of_words(x) for x in self.paragraphs() if x in kept) > self.words


def count_of_words(paragraph: str) -> int:
    return paragraph.count(" ") + 1
