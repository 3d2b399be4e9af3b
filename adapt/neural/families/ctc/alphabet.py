"""What a CTC model can write: from texts to its labels, and from its paths to words."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from adapt.neural.search.vocabulary import Vocabulary

_WORD_STARTS = "\u2581", "\u0120"  # the space, as SentencePiece and byte-level tokenizers show it


class Alphabet(Vocabulary):
    """A path has a token for each frame. Without its repeats and then its blanks, it is a text."""

    def __init__(self, tokenizer: Any, blank: int, size: int) -> None:
        self.tokenizer, self.blank = tokenizer, blank
        self._delimiter = getattr(tokenizer, "word_delimiter_token", None)
        tokens = set(tokenizer.get_vocab()) - set(tokenizer.all_special_tokens)
        self._letters = set("".join(tokens)) - {self._delimiter}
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

    def text_of_path(self, path: Sequence[int]) -> str:
        """A tokenizer would take its padding for the blank, which it need not be."""
        labels = [token for token, _ in groupby(path) if token != self.blank]
        text = self.tokenizer.decode(labels, group_tokens=False)
        for token in filter(None, (self.tokenizer.bos_token, self.tokenizer.eos_token)):
            text = text.replace(token, "")
        return " ".join(text.split())

    def word_frames(self, path: Sequence[int]) -> list[list[int]]:
        """A word starts after the delimiter, or at a piece that is marked so."""
        names, words = self.tokenizer.convert_ids_to_tokens(path), [list[int]()]
        for name, same in groupby(range(len(path)), lambda frame: names[frame] or ""):
            frames = list(same)
            if name == self._delimiter or name.startswith(_WORD_STARTS):
                words.append([])
            if name != self._delimiter and path[frames[0]] != self.blank:
                words[-1] += frames
        return list(filter(None, words))

    def _piece(self, token: int) -> bytes:
        name = self.tokenizer.convert_ids_to_tokens(token) or ""
        if name == self._delimiter:
            return b" "
        if name in self.tokenizer.all_special_tokens:
            return b""
        return re.sub(f"[{''.join(_WORD_STARTS)}]", " ", name).encode()
