"""Favouring listed words inside a search, by a prefix tree over their bytes.

A hypothesis earns an entry's reward bit by bit as it spells the entry, and loses it again if the
match fails (Zhao et al., "Shallow-fusion end-to-end contextual biasing", 2019). The tree is over
bytes in lower case, so every way to cut an entry into tokens earns the same. A second tree keeps
the case, for entries such as "IT" and "Will", which in lower case are ordinary words.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from adapt.words import is_unspaced

# After these, a word has ended. The last begins the curly quotes, the dashes and the ellipsis.
_BOUNDARIES = frozenset(b for b in range(128) if not chr(b).isalnum()) | {0xE2}
_OTHER_MARKS = "\u060c\u061f\u0964\u00bb"  # They begin with the same bytes as letters do.
_APOSTROPHE, _FULL_STOPS = ord("'"), b".?!"


class Vocabulary:
    """The bytes that each token stands for. One that writes nothing has none."""

    def __init__(self, pieces: Sequence[bytes]) -> None:
        self.pieces = pieces
        self.tokens: dict[bytes, list[int]] = {}  # by their bytes in lower case
        for token, piece in enumerate(pieces):
            self.tokens.setdefault(piece.lower(), []).append(token)
        self.longest = max(map(len, pieces))


@dataclass(eq=False, slots=True)
class Node:
    children: dict[int, "Node"] = field(default_factory=dict)
    promise: float = 0.0  # the part of a reward that a hypothesis holds here, for now
    reward: float = 0.0  # for an entry that ends here,
    needs_boundary: bool = True  # once its word has ended too
    keeps_case: bool = False


Matches = tuple[Node, ...]  # those that are under way


class Advance(NamedTuple):
    matches: Matches
    earned: float  # by entries that are now whole
    promised: float  # by the best match that is under way


class Bias:
    """`rewards` gives each form of an entry its worth in nats. It is safe to share.

    The forms of `in_own_case` earn theirs only as they are written, and not where a sentence
    begins: there a reward for the capital would only put in full stops.
    """

    def __init__(
        self,
        rewards: Mapping[str, float],
        vocabulary: Vocabulary,
        in_own_case: Mapping[str, float] | None = None,
    ) -> None:
        self.vocabulary = vocabulary
        self._word_start, self._anywhere = Node(), Node()
        self._advances: dict[tuple[Matches, int], Advance] = {}
        self._continuations: dict[Node, list[int]] = {}
        for form, reward in rewards.items():
            cases = {form} if form.isascii() else {form, form.lower(), form.upper(), form.title()}
            for text in {own.replace("\u2019", "'") for own in cases}:
                self._add(text, reward, needs_boundary=not is_unspaced(text[-1]))
                for mark in "" if text.isascii() else _OTHER_MARKS:
                    self._add(text + mark, reward, needs_boundary=False)
        cased_start = Node(keeps_case=True)
        for form, reward in (in_own_case or {}).items():
            _add_below(cased_start, form.encode(), reward, needs_boundary=True)
        self._roots: Matches = (self._word_start, *[cased_start] * bool(in_own_case))
        self._sentence_start = Node()  # It only marks the place.
        self.start: Matches = (self._word_start, *[self._sentence_start] * bool(in_own_case))

    def advance(self, matches: Matches, token: int) -> Advance:
        """A token that writes nothing, such as the end of the text, ends a word."""
        if (known := self._advances.get((matches, token))) is not None:
            return known
        nodes, earned = matches, 0.0
        pieces = self.vocabulary.pieces
        piece = (pieces[token] if token < len(pieces) else b"") or b"\n"
        for written, byte in zip(piece, piece.lower(), strict=True):
            is_boundary = byte in _BOUNDARIES
            ended = [node.reward for node in nodes if is_boundary and node.needs_boundary]
            opens = byte in _FULL_STOPS or self._sentence_start in nodes
            parents = *nodes, self._anywhere
            children = (x.children.get(written if x.keeps_case else byte) for x in parents)
            nodes = tuple(filter(None, children))
            earned += max([0.0, *ended, *(x.reward for x in nodes if not x.needs_boundary)])
            if is_boundary and byte != _APOSTROPHE:
                nodes += self.start if opens else self._roots
        found = Advance(nodes, earned, max((node.promise for node in nodes), default=0.0))
        if len(self._advances) > 1 << 15:  # A server's memory must not grow with its requests.
            self._advances = {}
        self._advances[matches, token] = found
        return found

    def continuations(self, matches: Matches) -> list[int]:
        """The tokens that take a match further, of those that have begun."""
        tokens = []
        for node in (node for node in matches if node not in self._roots):
            if node not in self._continuations:
                self._continuations[node] = list(self._promises_below(node))
            tokens += self._continuations[node]
        return tokens

    def beginnings(self, *, at_word_start: bool) -> dict[int, float]:
        """The tokens that begin an entry, with what each is promised. Most start with a space."""
        spaced = [Node({ord(" "): start}, keeps_case=start.keeps_case) for start in self._roots]
        roots = [self._anywhere, *spaced, *self._roots * at_word_start]
        return {token: x for root in roots for token, x in self._promises_below(root).items()}

    def is_at_word_start(self, matches: Matches) -> bool:
        return self._word_start in matches

    def _add(self, text: str, reward: float, *, needs_boundary: bool) -> None:
        node = self._anywhere if is_unspaced(text[0]) else self._word_start
        end = _add_below(node, text.encode().lower(), reward, needs_boundary=needs_boundary)
        # Otherwise a listed "throng" would make "throng's" or "throng" of every "throngs".
        for ending in _endings_of(text) if needs_boundary else ():
            inflected = end
            for byte in ending:
                inflected = inflected.children.setdefault(byte, Node())
                inflected.promise = max(inflected.promise, reward)
            if inflected.needs_boundary:
                inflected.reward = max(inflected.reward, reward)

    def _promises_below(self, node: Node) -> dict[int, float]:
        """By token, what the node is worth to which its bytes lead from this one."""
        promises, waiting = dict[int, float](), [(bytes([b]), x) for b, x in node.children.items()]
        while waiting:
            spelt, reached = waiting.pop()
            for token in self.vocabulary.tokens.get(spelt.lower(), ()):
                if not node.keeps_case or self.vocabulary.pieces[token] == spelt:
                    promises[token] = max(reached.promise, reached.reward)
            if len(spelt) < self.vocabulary.longest:
                waiting += [(spelt + bytes([b]), child) for b, child in reached.children.items()]
        return promises


def _add_below(node: Node, spelt: bytes, reward: float, *, needs_boundary: bool) -> Node:
    for depth, byte in enumerate(spelt, 1):
        if byte not in node.children:
            node.children[byte] = Node(keeps_case=node.keeps_case)
        node = node.children[byte]
        if needs_boundary or depth < len(spelt):
            node.promise = max(node.promise, reward * depth / len(spelt))
    node.reward, node.needs_boundary = max(node.reward, reward), needs_boundary
    return node


def _endings_of(word: str) -> list[bytes]:
    """Those of its plural and its past in English."""
    if not (word.isascii() and word[-1].isalpha()):
        return []
    word = word.lower()
    plural = b"es" if word.endswith(("s", "x", "z", "ch", "sh")) else b"s"
    return (
        [plural]
        if word.endswith(("ed", "ly", "ing", "s"))
        else [plural, b"d" if word[-1] == "e" else b"ed"]
    )
