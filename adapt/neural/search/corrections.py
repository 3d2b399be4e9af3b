"""A speaker's corrections, which count at once and need no training.

A correction names some words that the network wrote, what was said instead, and by how much the
network preferred its own. Wherever it writes those words again, and is not clearly surer of them
than it was, they are replaced. So the same sound gets the corrected words, and the same words,
clearly spoken, stay.
"""

import math
import secrets
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from typing import NamedTuple

import regex

from adapt.neural.search.results import TimedWord, continuing, text_of
from adapt.words import letters_of, words_of

# Of some texts of one window, each one's negative log-likelihood.
Costs = Callable[[Sequence[str]], Sequence[float]]
# Of a word: minus the common logarithm of its frequency.
Rarity = Callable[[str], float]
_SLACK = 4.0  # nats by which the network may be surer than it was
_MOST_MARGIN = 1000.0
# A phrase this rare is not often said by chance. The surer the network was, the more is asked.
_TELLING_RARITY, _RARITY_A_NAT = 8.0, 0.5
_MOST_CONTEXT = 8  # words
_AROUND = regex.compile(r"(\s*[\p{Ps}\p{Pi}\"'\u00bf\u00a1]*)(.*?)((?:(?![#%&])\p{P})*)", regex.S)


@dataclass(frozen=True)
class Correction:
    """Some words that were misheard, with as many around them as tell the place from others.

    Attributes:
        heard: What the model wrote.
        said: What it is to write instead.
        phrase: The part of that which the search favours from then on, unless it is a common one.
        margin: By how many nats the model preferred its own words.
        is_alone: Whether it holds only for these words by themselves, as they are too common.
        recording: A hash of the samples of the recording in which it was made.
        id: No other correction has it.
    """

    heard: str
    said: str
    phrase: str
    margin: float
    is_alone: bool = False
    recording: str = ""
    id: str = field(default_factory=lambda: f"correction-{secrets.token_hex(8)}", compare=False)


class _Edit(NamedTuple):
    start: int
    stop: int  # of the words that go
    words: Sequence[str]  # in their place, as `words_of` gives them


class Corrector:
    def __init__(self, corrections: Sequence[Correction]) -> None:
        self._by_first_word: dict[str, list[Correction]] = {}
        for correction in reversed(corrections):  # The latest counts.
            self._by_first_word.setdefault(_keys(correction.heard)[0], []).append(correction)

    def __call__(self, words: Sequence[TimedWord], costs: Costs) -> list[TimedWord]:
        return _edited(words, [edit for _, edit in self.due(words, costs)])

    def due(self, words: Sequence[TimedWord], costs: Costs) -> list[tuple[Correction, _Edit]]:
        """Those that apply to a window's `words`. No two of their edits overlap."""
        words, chosen = _one_by_one(words), list[tuple[Correction, _Edit]]()
        if not (matches := list(self._matches([letters_of(word.text) for word in words]))):
            return []
        margins = _margins(words, [edit for _, edit in matches], costs)
        for (correction, edit), margin in zip(matches, margins, strict=True):
            is_free = all(edit.start > x.stop or edit.stop < x.start for _, x in chosen)
            if is_free and margin <= max(0.0, correction.margin) + _SLACK:
                chosen.append((correction, edit))
        return chosen

    def _matches(self, keys: list[str]) -> Iterator[tuple[Correction, _Edit]]:
        for place, key in enumerate(keys):
            for correction in self._by_first_word.get(key, ()):
                heard, said = words_of(correction.heard), words_of(correction.said)
                found = keys if correction.is_alone else keys[place : place + len(heard)]
                if found == _keys(correction.heard) and not (correction.is_alone and place):
                    before = _common_length(heard, said)
                    after = _common_length(heard[before:][::-1], said[before:][::-1])
                    middle = said[before : len(said) - after]
                    yield correction, _Edit(place + before, place + len(heard) - after, middle)


def corrections_of(
    words: Sequence[TimedWord], text: str, costs: Costs, rarity: Rarity
) -> list[Correction]:
    """Those that make `text` of a window's `words`. Punctuation is left to the network."""
    words = _one_by_one(words)
    heard = [word.text for word in words]
    edits = _edits(heard, words_of(text), keeps_case=not (text.isupper() or text.islower()))
    if not (words and edits):
        return []
    keys, found = list(map(letters_of, heard)), []
    changed = {place for edit in edits for place in range(edit.start, edit.stop)}

    def is_unambiguous(start: int, stop: int) -> bool:
        """Whether these words stand nowhere in the window where they were right."""
        places = (range(at, at + stop - start) for at in range(len(keys)) if at != start)
        return not any(
            keys[x.start : x.stop] == keys[start:stop] and changed.isdisjoint(x) for x in places
        )

    def grown(edit: _Edit, inner: Sequence[str], least: float) -> tuple[list[str], list[str]]:
        """The words before and after it that make the `inner` ones as rare as that."""
        start, stop, total = edit.start, edit.stop, sum(map(rarity, inner))
        while total < least or not is_unambiguous(start, stop):
            beside = [x for x in (start - 1, stop) if 0 <= x < len(heard) and x not in changed]
            if not beside or (stop - start) - (edit.stop - edit.start) >= _MOST_CONTEXT:
                break
            place = max(beside, key=lambda x: rarity(heard[x]))
            start, stop, total = (
                min(start, place),
                max(stop, place + 1),
                total + rarity(heard[place]),
            )
        return heard[start : edit.start], heard[edit.stop : stop]

    for edit, margin in zip(edits, _margins(words, edits, costs), strict=True):
        wrong = heard[edit.start : edit.stop]
        least = _TELLING_RARITY + _RARITY_A_NAT * max(0.0, margin)
        before, after = grown(edit, wrong, least)
        old, new = (_phrase(before, inner, after) for inner in (wrong, edit.words))
        is_alone = len(words_of(old)) == len(heard) and sum(map(rarity, heard)) < least
        before, after = grown(edit, edit.words, _TELLING_RARITY)
        favoured = _phrase(before, edit.words, after)
        favoured *= sum(map(rarity, words_of(favoured))) >= _TELLING_RARITY
        found.append(Correction(old, new, favoured, round(margin, 2), is_alone))
    return [correction for correction in found if correction.heard]


def _edits(heard: list[str], said: list[str], *, keeps_case: bool) -> list[_Edit]:
    """A text that is all in one case says nothing of it, and nor does the start of a sentence."""
    said = [word if keeps_case else word.lower() for word in said if letters_of(word)]

    def key(words: list[str], place: int) -> str:
        bare = _bare(words[place]).replace("\u2019", "'")
        opens = place == 0 or words[place - 1].endswith((".", "?", "!"))
        return bare.lower() if not keeps_case or (opens and bare.istitle()) else bare

    edits = list[_Edit]()
    alike = SequenceMatcher(None, *([_bare(x).lower() for x in y] for y in (heard, said)), False)
    for kind, start, stop, first, last in alike.get_opcodes():
        found = [_Edit(start, stop, said[first:last])]
        if kind == "equal":  # Only a capital that the network left out is worth a correction.
            pairs = zip(range(start, stop), range(first, last), strict=True)
            found = [
                _Edit(ours, ours + 1, [said[theirs]])
                for ours, theirs in pairs
                if not key(said, theirs).islower() and _bare(heard[ours]) != _bare(said[theirs])
            ]
        for edit in found:
            if edits and edit.start - edits[-1].stop <= 1:
                earlier = edits.pop()
                between = heard[earlier.stop : edit.start]
                edit = _Edit(earlier.start, edit.stop, [*earlier.words, *between, *edit.words])
            edits.append(edit)
    return edits


def _margins(words: Sequence[TimedWord], edits: Sequence[_Edit], costs: Costs) -> list[float]:
    """For each edit alone, how many nats less likely it makes the window's text."""
    unchanged, *others = costs([text_of(_edited(words, x)) for x in ([], *([x] for x in edits))])
    rises = (cost - unchanged for cost in others)
    return [min(rise, _MOST_MARGIN) if math.isfinite(rise) else _MOST_MARGIN for rise in rises]


def _edited(words: Sequence[TimedWord], edits: Iterable[_Edit]) -> list[TimedWord]:
    """New words share the time of the old ones, and keep the marks and a capital before them."""
    if not (edits := sorted(edits, reverse=True)):
        return list(words)
    words = _one_by_one(words)
    for start, stop, texts in edits:
        if start == stop or not texts:  # It takes in a neighbour, for its time and its marks.
            kept = [words[start - 1 if start else stop].text] if len(words) > stop - start else []
            texts = [*map(_spaced, kept), *texts] if start else [*texts, *map(_spaced, kept)]
            start, stop = (start - 1, stop) if start else (start, stop + 1)
        old, new = words[start:stop], list(map(_spaced, texts))
        if new:
            opens = start == 0 or words[start - 1].text.endswith((".", "?", "!"))
            first = _bare(new[0]) if not new[1:] else new[0].strip()
            if opens and _bare(old[0].text)[:1].isupper() and first.islower():
                first = first[0].upper() + first[1:]
            new[0] = _parts(old[0].text)[0] + first
            new[-1] = "".join(_parts(new[-1])[:2]) + _parts(old[-1].text)[2]
        replacing = _in_turn(new, old[0].start, old[-1].end, min(x.confidence for x in old))
        earlier = [*words[:start], *replacing]
        words = earlier + (continuing(earlier, words[stop:]) if not new else words[stop:])
    return words


def _one_by_one(words: Sequence[TimedWord]) -> list[TimedWord]:
    """A listed phrase comes as one word."""
    return [part for text, *rest in words for part in _in_turn(words_of(text), *rest)]


def _in_turn(texts: Sequence[str], start: float, end: float, confidence: float) -> list[TimedWord]:
    times = [start + (end - start) * place / max(1, len(texts)) for place in range(len(texts))]
    rows = zip(texts, times, [*times[1:], end], strict=False)
    return [TimedWord(text, begins, ends, confidence) for text, begins, ends in rows]


def _phrase(*parts: Sequence[str]) -> str:
    return _bare("".join(_spaced(word) for part in parts for word in part))


def _spaced(word: str) -> str:
    """With the space before it, unless its script has none."""
    return word if len(words_of(f"a{word}")) > 1 else f" {word}"


def _parts(word: str) -> tuple[str, ...]:
    """Its opening marks, what they enclose, and its closing ones."""
    return _AROUND.fullmatch(word).groups()  # type: ignore[union-attr]


def _bare(word: str) -> str:
    return _parts(word)[1]


def _keys(text: str) -> list[str]:
    return list(map(letters_of, words_of(text)))


def _common_length(some: Sequence[str], others: Sequence[str]) -> int:
    pairs = enumerate(zip(some, others, strict=False))
    different = (place for place, (one, other) in pairs if _bare(one) != _bare(other))
    return next(different, min(len(some), len(others)))
