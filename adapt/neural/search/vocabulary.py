"""What a network can write."""

from collections.abc import Sequence
from functools import cached_property

from adapt.neural.search.token_index import TokenIndex

_ORDINARY_ZIPF = 3.3  # twice in a million words


class Vocabulary:
    """`pieces` are the bytes that each token stands for. One that writes nothing has none."""

    def __init__(self, pieces: Sequence[bytes]) -> None:
        self.pieces = pieces

    @cached_property
    def index(self) -> TokenIndex:
        return TokenIndex(self.pieces)

    def text(self, tokens: Sequence[int]) -> str:
        pieces = (self.pieces[token] for token in tokens if token < len(self.pieces))
        return b"".join(pieces).decode(errors="replace").strip()

    def spelt(self, text: str) -> str | None:
        """As the network would write it, or None if it cannot."""
        return text

    def rarity(self, text: str) -> int:
        """Of a `spelt` text: about how many tokens it takes."""
        return len(text)

    def is_ordinary(self, word: str) -> bool:
        """Whether, in lower case, it is a common word."""
        from wordfreq import zipf_frequency

        return word.isalpha() and zipf_frequency(word, "en", "small") >= _ORDINARY_ZIPF

    def has_room_for(self, text: str) -> bool:
        """Whether the network can write so long a text for one clip."""
        return True
