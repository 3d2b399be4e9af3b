"""A speaker's corrections, which count at once and need no training.

A correction names some words that the network wrote, what was said instead, and by how much the
network preferred its own. Wherever it writes those words again, and is not clearly surer of them
than it was, they are replaced. So the same sound gets the corrected words, and the same words,
clearly spoken, stay.
"""

import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from rapidfuzz.distance import Indel

from adapt.neural.search.letters import folded
from adapt.neural.search.results import TimedWord, text_of
from adapt.neural.wording.frequencies import NO_WORD
from adapt.neural.wording.word_edits import Edit, bare, edited, edits_between, one_by_one, spaced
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
_ALIKE = 0.5  # the share of their letters that two spellings of one sound have in common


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


class Corrector:
    def __init__(self, corrections: Sequence[Correction]) -> None:
        self.corrections = tuple(corrections)
        self._by_first_word: dict[str, list[Correction]] = {}
        for correction in reversed(corrections):  # The latest counts.
            first = letters_of(words_of(correction.heard)[0])
            self._by_first_word.setdefault(first, []).append(correction)

    def __call__(self, words: Sequence[TimedWord], costs: Costs) -> list[TimedWord]:
        edits = [edit for _, edit in self.due(words, costs)]
        return edited(one_by_one(words), edits) if edits else list(words)

    def due(self, words: Sequence[TimedWord], costs: Costs) -> list[tuple[Correction, Edit]]:
        """Those that apply to a window's `words`. No two of their edits touch."""
        words, chosen = one_by_one(words), list[tuple[Correction, Edit]]()
        if not (matches := list(self._matches([word.text for word in words]))):
            return []
        margins = _margins(words, [edit for _, edit in matches], costs)
        for (correction, edit), margin in zip(matches, margins, strict=True):
            is_free = all(edit.start > x.stop or edit.stop < x.start for _, x in chosen)
            if is_free and margin <= max(0.0, correction.margin) + _SLACK:
                chosen.append((correction, edit))
        return chosen

    def _matches(self, texts: Sequence[str]) -> Iterator[tuple[Correction, Edit]]:
        keys = list(map(letters_of, texts))
        for place, key in enumerate(keys):
            for correction in self._by_first_word.get(key, ()):
                heard, said = words_of(correction.heard), words_of(correction.said)
                found = keys if correction.is_alone else keys[place : place + len(heard)]
                if found == list(map(letters_of, heard)) and not (correction.is_alone and place):
                    before = _common_length(heard, said)
                    after = _common_length(heard[before:][::-1], said[before:][::-1])
                    middle = said[before : len(said) - after]
                    yield correction, Edit(place + before, place + len(heard) - after, middle)


def corrections_of(
    words: Sequence[TimedWord], text: str, costs: Costs, rarity: Rarity
) -> list[Correction]:
    """Those that make `text` of a window's `words`."""
    words = one_by_one(words)
    heard = [word.text for word in words]
    if not (words and (edits := edits_between(heard, text))):
        return []
    context, found = _Context(heard, edits, rarity), []
    for edit, margin in zip(edits, _margins(words, edits, costs), strict=True):
        wrong = heard[edit.start : edit.stop]
        is_misspelling = _is_misspelling(wrong, edit.words, rarity)
        least = _TELLING_RARITY + _RARITY_A_NAT * max(0.0, margin) * (not is_misspelling)
        before, after = context.around(edit, wrong, least)
        old, new = (_phrase(*before, *inner, *after) for inner in (wrong, edit.words))
        is_alone = len(words_of(old)) == len(heard) and sum(map(rarity, heard)) < least
        before, after = context.around(edit, edit.words, _TELLING_RARITY)
        favoured = _phrase(*before, *edit.words, *after)
        favoured *= sum(map(rarity, words_of(favoured))) >= _TELLING_RARITY
        found.append(Correction(old, new, favoured, margin, is_alone))
    found = [correction for correction in found if correction.heard]
    wanted = text_of(edited(words, edits))
    mended = text_of(Corrector(found)(words, lambda texts: [0.0] * len(texts)))
    if letters_of(mended) == letters_of(wanted):
        return found
    # Among repeated words, one of them also matches where it is wrong. So all the text is one.
    unchanged, changed = costs([text_of(words), wanted])
    whole = Correction(_phrase(*heard), bare(wanted), "", _margin(changed - unchanged), True)
    return [whole] if whole.heard else []


class _Context:
    """The right words around the `edits` of a window."""

    def __init__(self, heard: Sequence[str], edits: Sequence[Edit], rarity: Rarity) -> None:
        self._heard, self._keys, self._rarity = heard, list(map(letters_of, heard)), rarity
        self._changed = {place for edit in edits for place in range(edit.start, edit.stop)}

    def around(
        self, edit: Edit, inner: Sequence[str], least: float
    ) -> tuple[Sequence[str], Sequence[str]]:
        """The words before and after it that make the `inner` ones as rare as `least`."""
        heard, start, stop = self._heard, edit.start, edit.stop
        total = sum(map(self._rarity, inner))
        for _ in range(_MOST_CONTEXT):
            beside = [
                x for x in (start - 1, stop) if 0 <= x < len(heard) and x not in self._changed
            ]
            if not beside or (total >= least and not self._is_right_elsewhere(start, stop)):
                break
            rarity, place = max((self._rarity(heard[x]), x) for x in beside)
            start, stop, total = min(start, place), max(stop, place + 1), total + rarity
        return heard[start : edit.start], heard[edit.stop : stop]

    def _is_right_elsewhere(self, start: int, stop: int) -> bool:
        keys, count = self._keys, stop - start
        return any(
            keys[at : at + count] == keys[start:stop]
            and self._changed.isdisjoint(range(at, at + count))
            for at in range(len(keys))
            if at != start
        )


def _is_misspelling(wrong: Sequence[str], right: Sequence[str], rarity: Rarity) -> bool:
    """A word that nobody uses, for one with like letters, is no rewording however sure it was."""
    likeness = Indel.normalized_similarity(*(folded("".join(x)) for x in (wrong, right)))
    return likeness >= _ALIKE and any(rarity(word) >= NO_WORD for word in wrong)


def _margins(words: Sequence[TimedWord], edits: Sequence[Edit], costs: Costs) -> list[float]:
    """For each edit alone, how many nats less likely it makes the window's text."""
    unchanged, *others = costs([text_of(words), *(text_of(edited(words, [x])) for x in edits)])
    return [_margin(cost - unchanged) for cost in others]


def _margin(rise: float) -> float:
    return round(min(rise, _MOST_MARGIN), 2) if math.isfinite(rise) else _MOST_MARGIN


def _phrase(*words: str) -> str:
    return bare("".join(map(spaced, words)))


def _common_length(some: Sequence[str], others: Sequence[str]) -> int:
    pairs = enumerate(zip(some, others, strict=False))
    different = (place for place, (one, other) in pairs if bare(one) != bare(other))
    return next(different, min(len(some), len(others)))
