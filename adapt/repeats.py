"""Repetition loops, into which a decoder that writes token by token can fall."""

from collections.abc import Sequence
from typing import TypeVar

Item = TypeVar("Item")
LONGEST_PHRASE = 30
# People repeat a word or a digit more often than a phrase.
_LEAST_REPEATS, _LEAST_ITEMS = 4, 12


def loop_length(period: int) -> int:
    """For how many items a phrase of that length must go on, to be taken for a loop."""
    return max(_LEAST_REPEATS * period, _LEAST_ITEMS)


def loop_period(items: Sequence[Item]) -> int | None:
    """The length of the phrase in whose loop `items` end, if they do."""
    for period in range(1, min(LONGEST_PHRASE, len(items) // _LEAST_REPEATS) + 1):
        length = loop_length(period)
        if length <= len(items) and items[-length:-period] == items[period - length :]:
            return period
    return None


def without_loops(items: Sequence[Item]) -> list[Item]:
    """Of a phrase that comes four times in a row, and for 12 items, only the first turn is kept."""
    kept: list[Item] = []
    place = 0
    while place < len(items):
        kept.append(items[place])
        place += 1
        if period := loop_period(kept):
            while place < len(items) and items[place] == items[place - period]:
                place += 1
            while len(kept) > period and kept[-1] == kept[-1 - period]:
                kept.pop()
    return kept
