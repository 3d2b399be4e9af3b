"""What a network can write."""

import re
import unicodedata
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from torch import Tensor

from adapt.neural.search.token_index import TokenIndex
from adapt.neural.search.word_hashes import letters_of_tokens

_ORDINARY_ZIPF = 3.3  # twice in a million words
_TAG = re.compile("<.+>")  # such as a language's, which a tokenizer may not call special
WORD_STARTS = "\u2581", "\u0120"  # the space, as SentencePiece and byte-level tokenizers show it


class Vocabulary:
    """`pieces` are the bytes that each token stands for. One that writes nothing has none."""

    def __init__(self, pieces: Sequence[bytes]) -> None:
        self.pieces = pieces

    @cached_property
    def index(self) -> TokenIndex:
        return TokenIndex(self.pieces)

    @cached_property
    def letters(self) -> Tensor:
        return letters_of_tokens(self.pieces)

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


class WordPieces(Vocabulary):
    """The first `size` tokens of a tokenizer of letters or of pieces of words, with a `blank`."""

    def __init__(self, tokenizer: Any, blank: int, size: int) -> None:
        self.tokenizer, self.blank = tokenizer, blank
        self._delimiter = getattr(tokenizer, "word_delimiter_token", None)
        self._special = set(tokenizer.all_special_tokens)
        self._special |= set(filter(_TAG.fullmatch, tokenizer.get_vocab()))
        self._letters = set("".join(set(tokenizer.get_vocab()) - self._special)) - {self._delimiter}
        if getattr(tokenizer, "do_lower_case", False) and not any(map(str.isupper, self._letters)):
            tokenizer.do_lower_case = False  # It would look each letter up as a capital.
        super().__init__(list(map(self._piece, range(size))))

    def spelt(self, text: str) -> str | None:
        """Marks that it lacks go. With a letter or a digit that it lacks, the result is None."""
        letters = []
        for sign in unicodedata.normalize("NFC", text).replace("\u2019", "'"):
            bare = unicodedata.normalize("NFD", sign)[0]
            forms = sign, sign.upper(), sign.lower(), bare.upper(), bare.lower()
            known = next((form for form in forms if self._letters.issuperset(form)), None)
            if known is None and sign.isalnum():
                return None
            letters.append(known or ("" if sign == "'" else " "))
        return " ".join("".join(letters).split()) or None

    def labels(self, text: str) -> list[int]:
        return self.tokenizer.encode(text, add_special_tokens=False)

    def rarity(self, text: str) -> int:
        return len(self.labels(text))

    def _piece(self, token: int) -> bytes:
        name = self.tokenizer.convert_ids_to_tokens(token) or ""
        if name == self._delimiter:
            return b" "
        if name in self._special or token == self.blank:
            return b""
        return re.sub(f"[{''.join(WORD_STARTS)}]", " ", name).encode()
