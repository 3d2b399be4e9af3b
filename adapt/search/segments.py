"""Where the phones and the words of an alignment begin and end."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from adapt.hmm.phones import ALONE, FIRST_SPEECH_ID, LAST, PLACES, SILENCE
from adapt.hmm.tree import CENTRE, POSITION
from adapt.search.lexicon import Lexicon

Span = tuple[int, int]  # its first frame, and the one after its last


def phone_spans(contexts: np.ndarray) -> list[Span]:
    """Of aligned contexts (T, 4)."""
    centres, positions = contexts[:, CENTRE], contexts[:, POSITION]
    again = (np.diff(positions, prepend=0) < 0) & ((centres >= FIRST_SPEECH_ID) | (positions == 0))
    starts = np.flatnonzero(np.diff(contexts[:, :POSITION], axis=0, prepend=-1).any(1) | again)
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


def word_spans(
    contexts: np.ndarray, words: Sequence[str], lexicon: Lexicon
) -> list[tuple[str, int, int]]:
    """A word that sounds like a pause cannot be told from one, and has no span."""
    sounding = [
        w for w in words if w not in lexicon or lexicon.pronunciations[w][0].phones != ("SIL",)
    ]
    return [
        (word, phones[0][0], phones[-1][1])
        for word, phones in zip(sounding, spoken_words(contexts), strict=False)
    ]
