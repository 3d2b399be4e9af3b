"""Finding the tokens of a vocabulary by their bytes, and where in a text each leaves a search."""

import re
from bisect import bisect_left
from collections.abc import Iterable, Sequence

import torch

# After these, a word has ended. The last begins the curly quotes, the dashes and the ellipsis.
BOUNDARIES = bytes(byte for byte in range(128) if not chr(byte).isalnum()) + b"\xe2"
_SEPARATORS = BOUNDARIES.replace(b"'", b"")  # After these, another may begin.
_BOUNDARY, _SEPARATOR = (re.compile(b"[%s]" % re.escape(x)) for x in (BOUNDARIES, _SEPARATORS))
_FULL_STOP = re.compile(rb"[.?!]")
IN_A_WORD, WORD_START, SENTENCE_START = CONTEXTS = range(3)


class Tails:
    """Some tokens, by the bytes in lower case from some place in each to its end."""

    def __init__(self, tails: Iterable[tuple[int, bytes]]) -> None:
        self.equal: dict[bytes, list[int]] = {}
        self.closed: dict[bytes, list[int]] = {}  # by a beginning that a boundary follows
        self.longer: dict[bytes, list[int]] = {}  # by any beginning, in scripts other than ASCII
        for token, tail in tails:
            self.equal.setdefault(tail, []).append(token)
            for boundary in _BOUNDARY.finditer(tail, 1):
                self.closed.setdefault(tail[: boundary.start()], []).append(token)
            for stop in () if tail.isascii() else range(1, len(tail)):
                self.longer.setdefault(tail[:stop], []).append(token)
        self._ordered = sorted(self.equal)

    def go_beyond(self, beginning: bytes) -> bool:
        place = bisect_left(self._ordered, beginning + b"\0")
        return place < len(self._ordered) and self._ordered[place].startswith(beginning)


class TokenIndex:
    """A token that writes nothing ends a word. One more such token stands for all later ones."""

    def __init__(self, pieces: Sequence[bytes]) -> None:
        self.pieces = [piece or b"\n" for piece in (*pieces, b"")]
        lower = list(enumerate(piece.lower() for piece in self.pieces))
        self.whole = Tails(lower)
        self.at_word_starts = Tails(
            (token, piece[mark.end() :])
            for token, piece in lower
            for mark in _SEPARATOR.finditer(piece)
        )
        self.anywhere = Tails(
            (token, piece[start:])
            for token, piece in lower
            if not piece.isascii()
            for start in range(len(piece))
        )
        self.ends_a_word = torch.tensor([piece[0] in BOUNDARIES for piece in self.pieces])
        self.contexts = torch.tensor(list(map(_contexts_after, self.pieces))).T.contiguous()


def _contexts_after(piece: bytes) -> tuple[int, int, int]:
    """For each of the `CONTEXTS` before it."""
    letters = len(piece.rstrip(_SEPARATORS))
    if letters == len(piece):
        return IN_A_WORD, IN_A_WORD, IN_A_WORD
    after = SENTENCE_START if _FULL_STOP.search(piece, letters) else WORD_START
    return after, after, after if letters else SENTENCE_START
