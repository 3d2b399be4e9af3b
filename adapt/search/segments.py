"""Where the phones and the words of an alignment begin and end."""

from itertools import pairwise

import numpy as np

from adapt.hmm.phones import ALONE, FIRST_SPEECH_ID, LAST, PLACES, SILENCE
from adapt.hmm.tree import CENTRE, POSITION

Span = tuple[int, int]  # its first frame, and the one after its last


def phone_spans(contexts: np.ndarray) -> list[Span]:
    """Of aligned contexts (T, 4)."""
    centres, positions = contexts[:, CENTRE], contexts[:, POSITION]
    again = (np.diff(positions, prepend=0) < 0) & ((centres >= FIRST_SPEECH_ID) | (positions == 0))
    starts = np.flatnonzero((np.diff(centres, prepend=-1) != 0) | again)
    return list(pairwise([*starts.tolist(), len(contexts)]))


def spoken_words(contexts: np.ndarray) -> list[list[Span]]:
    """The phones of each word, without the pauses."""
    words: list[list[Span]] = [[]]
    for span in phone_spans(contexts):
        if (phone := contexts[span[0], CENTRE]) != SILENCE:
            words[-1].append(span)
            if phone % PLACES in (ALONE, LAST):
                words.append([])
    return words[:-1]
