"""Pronunciation probabilities, learnt from which variants the aligner chose."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from adapt.hmm.phones import PhoneSet
from adapt.hmm.tree import CENTRE
from adapt.search.lexicon import Lexicon
from adapt.search.segments import spoken_words

Uses = Counter[tuple[str, tuple[int, ...]]]  # by word and phone ids


def count_pronunciations(aligned: Iterable[tuple[Sequence[str], np.ndarray]]) -> Uses:
    """From the words and aligned contexts (T, 4) of each utterance."""
    counts = Uses()
    for words, contexts in aligned:
        spoken = [
            tuple(int(contexts[t, CENTRE]) for t, _ in phones) for phones in spoken_words(contexts)
        ]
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
