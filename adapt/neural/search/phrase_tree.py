"""A prefix tree over the bytes of listed phrases, and the tokens that lead through it.

It is over bytes in lower case, so every way to cut an entry into tokens earns the same. One branch
keeps the case, for entries such as "IT" and "Will", which in lower case are ordinary words.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from adapt.neural.search.token_index import BOUNDARIES, Tails, TokenIndex
from adapt.words import is_unspaced

# No match; and the roots of entries that begin with a word, that may begin anywhere, as in a script
# without spaces, and that keep their case.
NOWHERE, WORDS, ANYWHERE, CASED = range(4)
_OTHER_MARKS = "\u060c\u061f\u0964\u00bb"  # They end a word, but begin with the bytes of letters.
_MOST_MATCHES = 8


class Arcs(NamedTuple):
    tokens: list[int]
    node: int  # that they lead to
    earned: float  # on the way


class PhraseTree:
    """`rewards` and `in_own_case` give each form of an entry its worth in nats."""

    def __init__(self, rewards: Mapping[str, float], in_own_case: Mapping[str, float]) -> None:
        self.children: list[dict[bytes, int]] = [{} for _ in range(4)]
        self.promises = [0.0] * 4  # the part of a reward that a hypothesis holds at a node, for now
        self.rewards: dict[int, float] = {}  # of the entries that end at a node,
        self.at_once: set[int] = set()  # which is due only when the word has ended, except at these
        self.most_matches = 1  # that can be under way together
        self._ends: dict[tuple[int, bytes], int] = {}  # by a root and a text, its node
        for form, reward in rewards.items():
            cases = {form} if form.isascii() else {form, form.lower(), form.upper(), form.title()}
            for text in sorted({case.replace("\u2019", "'") for case in cases}):
                root = ANYWHERE if is_unspaced(text[0]) else WORDS
                self._add(root, spelt := text.encode().lower(), reward, is_unspaced(text[-1]))
                for ending in _endings_of(text):
                    self._add(root, spelt + ending, reward, at_once=False, stem=len(spelt))
                for mark in "" if text.isascii() else _OTHER_MARKS:
                    self._add(root, spelt + mark.encode(), reward, at_once=True)
                starts = len(text) if root == ANYWHERE else 1 + sum(map(BOUNDARIES.count, spelt))
                self.most_matches = max(self.most_matches, starts)
        self.first_cased = len(self.children)
        for form, reward in in_own_case.items():
            self._add(CASED, form.encode(), reward, at_once=False)
        self.most_matches = min(self.most_matches + bool(in_own_case), _MOST_MATCHES)
        self.rewards |= {node: self._surplus(text, node) for (_, text), node in self._ends.items()}

    def arcs_from(self, start: int, tails: Tails, index: TokenIndex) -> Iterator[Arcs]:
        """For each of the `tails` that goes on with a match, or completes an entry."""
        keeps_case, waiting = start == CASED or start >= self.first_cased, [(b"", start)]
        while waiting:
            beginning, parent = waiting.pop()
            for byte, node in self.children[parent].items():
                key = (spelt := beginning + byte).lower() if keeps_case else beginning + byte
                reward, is_due = self.rewards.get(node, 0.0), node in self.at_once
                passing = reward and (tails.longer if is_due else tails.closed).get(key)
                for tokens, end, earned in (
                    (tails.equal.get(key), node, reward * is_due),
                    (passing, NOWHERE, reward),
                ):
                    if tokens and keeps_case:
                        tokens = [token for token in tokens if spelt in index.pieces[token]]
                    if tokens:
                        yield Arcs(tokens, end, earned)
                if self.children[node] and tails.go_beyond(key):
                    waiting.append((beginning + byte, node))

    def _add(self, root: int, spelt: bytes, reward: float, at_once: bool, stem: int = 0) -> None:
        """The promise grows in step with the bytes of the `stem`, which by default is all."""
        node, stem = root, stem or len(spelt)
        for depth in range(1, len(spelt) + 1):
            node = self.children[node].setdefault(spelt[depth - 1 : depth], len(self.children))
            if node == len(self.children):
                self.children.append({})
                self.promises.append(0.0)
            if not at_once or depth < len(spelt):
                self.promises[node] = max(self.promises[node], reward * min(depth, stem) / stem)
        self.rewards[node], self._ends[root, spelt] = max(self.rewards.get(node, 0), reward), node
        self.at_once |= {node} if at_once else set()

    def _surplus(self, spelt: bytes, node: int) -> float:
        """Where "New York" ends, a listed "York" does too, and only the larger reward is due."""
        inner = [self._ends.get((ANYWHERE, spelt[start:])) for start in range(1, len(spelt))]
        starts = (start for start in range(1, len(spelt)) if spelt[start - 1] in BOUNDARIES)
        inner += (self._ends.get((WORDS, spelt[start:])) for start in starts)
        alike = (end for end in inner if end and (end in self.at_once) == (node in self.at_once))
        return max(0.0, self.rewards[node] - max(map(self.rewards.__getitem__, alike), default=0))


def _endings_of(word: str) -> list[bytes]:
    """Those of its plural and its past in English.

    Without them, a listed "throng" would make "throng's" or "throng" of every "throngs".
    """
    if not (word.isascii() and word[-1].isalpha()):
        return []
    word = word.lower()
    plural = b"es" if word.endswith(("s", "x", "z", "ch", "sh")) else b"s"
    if word.endswith(("ed", "ly", "ing", "s")):
        return [plural]
    return [plural, b"d" if word[-1] == "e" else b"ed"]
