"""A recording or a document in a profile's folder."""

import hashlib
from typing import NamedTuple, Self


class StoredFile(NamedTuple):
    """It is named after a hash of its content."""

    file: str
    content: bytes | None  # None if it was left on the disk

    @classmethod
    def of(cls, content: bytes, suffix: str) -> Self:
        return cls(hashlib.sha256(content).hexdigest()[:32] + suffix, content)

    @property
    def stored(self) -> Self:
        return self
