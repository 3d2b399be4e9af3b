"""What a CTC model can write: from texts to its labels, and from its paths to words."""

from collections.abc import Sequence
from itertools import groupby

from adapt.neural.search.vocabulary import WORD_STARTS, WordPieces


class Alphabet(WordPieces):
    """A path has a token for each frame. Without its repeats and then its blanks, it is a text."""

    def rarity(self, text: str) -> int:
        return len(text)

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
            if name == self._delimiter or name.startswith(WORD_STARTS):
                words.append([])
            if name != self._delimiter and path[frames[0]] != self.blank:
                words[-1] += frames
        return list(filter(None, words))
