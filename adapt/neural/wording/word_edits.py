"""The edits between what was heard and what was said, and making them in words that have times."""

from collections.abc import Iterable, Sequence
from difflib import SequenceMatcher
from typing import NamedTuple

import regex

from adapt.neural.search.results import TimedWord
from adapt.words import letters_of, words_of

# The signs that are spared close words such as "C#" and "5%".
_AROUND = regex.compile(r"(\s*[\p{Ps}\p{Pi}\"'\u00bf\u00a1]*)(.*?)((?:(?![#%&])\p{P})*)", regex.S)
_SENTENCE_ENDS = ".", "?", "!"


class Edit(NamedTuple):
    start: int
    stop: int  # of the words that go
    words: Sequence[str]  # in their place, as `words_of` gives them


def edits_between(heard: Sequence[str], text: str) -> list[Edit]:
    """At least two right words stand between any two. Punctuation is left to the network.

    A text that is all in one case says nothing of it, and nor does the start of a sentence.
    """
    text = text.lower() if text.isupper() else text
    said, edits = [word for word in words_of(text) if letters_of(word)], list[Edit]()
    ours, theirs = (
        [bare(word).lower().replace("\u2019", "'") for word in x] for x in (heard, said)
    )

    def lacks_capitals(heard_at: int, said_at: int) -> bool:
        word = bare(said[said_at])
        telling = word[1:] if _opens_a_sentence(said, said_at) else word
        return any(map(str.isupper, telling)) and _capitals(word) != _capitals(
            bare(heard[heard_at])
        )

    for kind, start, stop, first, last in SequenceMatcher(None, ours, theirs, False).get_opcodes():
        found = [Edit(start, stop, said[first:last])]
        if kind == "equal":
            pairs = zip(range(start, stop), range(first, last), strict=True)
            found = [Edit(a, a + 1, [said[b]]) for a, b in pairs if lacks_capitals(a, b)]
        elif kind == "insert" and stop < len(heard) and _opens_a_sentence(heard, start):
            found = [Edit(start, stop + 1, said[first : last + 1])]  # That word loses its capital.
        for edit in found:
            if edits and edit.start - edits[-1].stop <= 1:
                earlier = edits.pop()
                if edit.start < earlier.stop:  # A word that was taken in above.
                    edit = Edit(earlier.stop, edit.stop, edit.words[1:])
                between = heard[earlier.stop : edit.start]
                if edit.start == len(heard):  # The last mark moves to the new end.
                    between = [spaced(bare(word)) for word in between]
                edit = Edit(earlier.start, edit.stop, [*earlier.words, *between, *edit.words])
            edits.append(edit)
    return edits


def edited(words: Sequence[TimedWord], edits: Iterable[Edit]) -> list[TimedWord]:
    """New words share the time of the old ones, and keep the marks and a capital around them."""
    words = list(words)
    for edit in sorted(edits, key=lambda edit: -edit.start):
        texts = [word.text for word in words]
        start, stop, new = _with_a_neighbour(edit, texts)
        old, new = words[start:stop], list(map(spaced, new))
        if new:
            opening, first, closing = _parts(new[0])
            is_capital = _opens_a_sentence(texts, start) and bare(old[0].text)[:1].isupper()
            first = first[0].upper() + first[1:] if is_capital and first.islower() else first
            new[0] = (_parts(old[0].text)[0] or opening * bool(start)) + first + closing
            new[-1] = "".join(_parts(new[-1])[:2]) + _parts(old[-1].text)[2]
        confidence = min(word.confidence for word in old)
        words[start:stop] = _in_turn(new, old[0].start, old[-1].end, confidence)
    return words


def one_by_one(words: Sequence[TimedWord]) -> list[TimedWord]:
    """A listed phrase comes as one word."""
    return [part for text, *rest in words for part in _in_turn(words_of(text), *rest)]


def spaced(word: str) -> str:
    """With the space before it, unless its script has none."""
    return word if len(words_of(f"a{word}")) > 1 else f" {word}"


def bare(text: str) -> str:
    """Without the space and the marks around it."""
    return _parts(text)[1]


def closing_marks(word: str) -> str:
    return _parts(word)[2]


def _with_a_neighbour(edit: Edit, texts: Sequence[str]) -> Edit:
    """Words that are only added or only dropped need one, for their time or for their marks."""
    start, stop, new = edit
    if (start < stop and new) or stop - start == len(texts):
        return edit
    ends_a_sentence = start < stop and texts[stop - 1].endswith(_SENTENCE_ENDS)
    if stop == len(texts) or (start and ends_a_sentence):
        return Edit(start - 1, stop, ["".join(_parts(texts[start - 1])[:2]), *new])
    return Edit(start, stop + 1, [*new, texts[stop]])


def _in_turn(texts: Sequence[str], start: float, end: float, confidence: float) -> list[TimedWord]:
    times = [start + (end - start) * place / max(1, len(texts)) for place in range(len(texts))]
    rows = zip(texts, times, [*times[1:], end], strict=False)
    return [TimedWord(text, begins, ends, confidence) for text, begins, ends in rows]


def _opens_a_sentence(words: Sequence[str], place: int) -> bool:
    return place == 0 or words[place - 1].endswith(_SENTENCE_ENDS)


def _capitals(word: str) -> list[bool]:
    return list(map(str.isupper, word))


def _parts(word: str) -> tuple[str, ...]:
    """Its opening marks, what they enclose, and its closing ones."""
    return _AROUND.fullmatch(word).groups()  # type: ignore[union-attr]
