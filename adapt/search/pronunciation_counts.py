"""Pronunciation probabilities, learnt from which variants the aligner chose."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from adapt.hmm.phones import ALONE, FIRST_SPEECH_ID, LAST, PLACES, SILENCE, PhoneSet
from adapt.hmm.tree import CENTRE, POSITION
from adapt.search.lexicon import Lexicon

Uses = Counter[tuple[str, tuple[int, ...]]]  # by word and phone ids


def count_pronunciations(aligned: Iterable[tuple[Sequence[str], np.ndarray]]) -> Uses:
    """From the words and aligned contexts (T, 4) of each utterance."""
    counts = Uses()
    for words, contexts in aligned:
        spoken = _spoken_words(contexts)
        if len(spoken) == len(words):  # Not so if unaligned, or if a word sounds like a pause.
            counts.update(zip(words, spoken, strict=True))
    return counts


def with_learnt_probabilities(lexicon: Lexicon, phones: PhoneSet, counts: Uses) -> Lexicon:
    """The lexicon's own probabilities count as that much of an occurrence.

    A word's likeliest variant gets probability 1, so that having many does not count against it.
    """
    learnt = dict(lexicon.pronunciations)
    for word in {word for word, _ in counts if word in lexicon}:
        uses = [counts[word, phones.word_ids(v.phones)] + v.probability for v in learnt[word]]
        pairs = zip(learnt[word], uses, strict=True)
        learnt[word] = tuple(v._replace(probability=n / max(uses)) for v, n in pairs)
    return Lexicon(learnt)


def _spoken_words(contexts: np.ndarray) -> list[tuple[int, ...]]:
    """The phone ids of each word, without the pauses."""
    centres, positions = contexts[:, CENTRE], contexts[:, POSITION]
    repeated = (np.diff(positions, prepend=0) < 0) & (centres >= FIRST_SPEECH_ID)
    starts = (np.diff(centres, prepend=-1) != 0) | repeated
    phones = centres[starts & (centres != SILENCE)]
    ends = np.flatnonzero(np.isin(phones % PLACES, (ALONE, LAST))) + 1
    return [tuple(word.tolist()) for word in np.split(phones, ends)[:-1]]
