"""The words of live speech: those that are final, and those that may still change.

Each new hypothesis begins with some speech whose words are final already. What follows them is
partial. A word becomes final once two hypotheses agree on it and some speech has followed it, which
is the policy of local agreement, with a least delay.
"""

from collections.abc import Callable, Sequence
from itertools import accumulate

from rapidfuzz.distance import Levenshtein

from adapt.neural.search.results import TimedWord, continuing
from adapt.neural.wording.word_edits import closing_marks
from adapt.words import letters_of

# From a time to that of the speech without its long pauses. A word may fall on either side of one.
Clock = Callable[[float], float]
LEAST_DELAY, MOST_DELAY = 1.4, 4.0  # from a word's end until it is final; the second is of speech
_WORDS_AFTER, _SURE = 2, 0.6  # Before a pause, only a word with this confidence is final so soon.
_MATCHED_LETTERS, _LETTERS_A_SECOND = 16, 10.0
_ADRIFT = 0.8  # seconds by which two hypotheses may time a word apart, as across a shortened pause


class LiveText:
    """`final` only grows. The marks behind its last word wait, since the next may change them."""

    def __init__(self) -> None:
        self.words: list[TimedWord] = []  # the final ones, the last with the marks that it has now
        self.pending: list[TimedWord] = []
        self.final = ""
        self._marks = ""  # that `final` still lacks
        self._is_closed = True  # whether it has them all
        self._agreed = 0  # of the pending words
        self._clock: Clock = float

    @property
    def partial(self) -> str:
        """What follows `final`, with the space between them."""
        return self._marks + "".join(word.text for word in self.pending)

    @property
    def final_until(self) -> float:
        return self.words[-1].end if self.words else 0.0

    def hear(self, words: Sequence[TimedWord], start: float, clock: Clock = float) -> None:
        """A new hypothesis, of the speech from `start` on."""
        self._clock = clock
        known = [word for word in self.words[-_MATCHED_LETTERS:] if word.start >= start]
        seam = _seam(known, words, self.final_until, clock)
        if known and seam and not self._is_closed:
            last = self.words[-1].text.removesuffix(self._marks)
            self._marks = closing_marks(words[seam - 1].text)
            self.words[-1] = self.words[-1]._replace(text=last + self._marks)
        new, earliest = continuing(self.words[-1:], words[seam:]), self.final_until
        if new and not self.words:
            new[0] = new[0]._replace(text=new[0].text.lstrip())
        pairs = zip(self.pending, new, strict=False)
        alike = (letters_of(old.text) == letters_of(word.text) for old, word in pairs)
        self._agreed = sum(accumulate(alike, min))
        self.pending = [
            word._replace(start=max(word.start, earliest), end=max(word.end, earliest))
            for word in new
        ]

    def hear_nothing_new(self) -> None:
        """The speaker pauses, so no second hypothesis comes. Sure words need none."""
        are_sure = (word.confidence >= _SURE for word in self.pending[self._agreed :])
        self._agreed += sum(accumulate(are_sure, min))

    def ripen(self, now: float, spoken_until: float, closed_until: float) -> None:
        """No speech before `closed_until` will be heard again."""
        count, overdue = 0, self._clock(spoken_until) - MOST_DELAY
        for place, word in enumerate(self.pending):
            has_context = len(self.pending) - place > _WORDS_AFTER or word.confidence >= _SURE
            is_ripe = (
                place == count < self._agreed and now - word.end >= LEAST_DELAY and has_context
            )
            if is_ripe or self._clock(word.end) <= overdue or word.start < closed_until:
                count = place + 1
        if count:
            ripe, self.pending = self.pending[:count], self.pending[count:]
            self.words += ripe
            self._agreed = max(0, self._agreed - count)
            text = self._marks + "".join(word.text for word in ripe)
            self._marks, self._is_closed = closing_marks(ripe[-1].text), False
            self.final += text.removesuffix(self._marks)

    def close(self) -> None:
        """The speaker has stopped, so all of it is final."""
        self.ripen(0.0, 0.0, float("inf"))
        self.final, self._marks, self._is_closed = self.final + self._marks, "", True


def _seam(known: Sequence[TimedWord], words: Sequence[TimedWord], time: float, clock: Clock) -> int:
    """How many of the `words` say what the `known` ones do, which end at `time`.

    Letters are compared, since the two may divide the same speech into other words.
    """
    if not known:
        return sum((word.start + word.end) / 2 < time for word in words)
    wanted = "".join(letters_of(word.text) for word in known)[-_MATCHED_LETTERS:]
    spelt = list(accumulate((letters_of(word.text) for word in words), initial=""))

    def cost(count: int) -> float:
        early = clock(words[count - 1].end) - clock(time) if count else 0.0
        late = clock(time) - clock(words[count].start) if count < len(words) else 0.0
        differences = Levenshtein.distance(wanted, spelt[count][-len(wanted) :] if wanted else "")
        apart = max(0.0, early, late)
        return differences + apart + _LETTERS_A_SECOND * max(0.0, apart - _ADRIFT)

    return min(range(len(words) + 1), key=cost)
