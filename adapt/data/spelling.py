"""Matching the words of transcripts and language models to those of the lexicon."""

import logging
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, listing
from adapt.search.lexicon import Lexicon
from adapt.search.ngram import BEGIN, END, Ngram, NgramModel

log = logging.getLogger(__name__)

# Not brackets: [NOISE] is no spelling of NOISE.
_PUNCTUATION = '.,;:!?"\u201c\u201d\u201e\u2026\u00bf\u00a1\u00ab\u00bb'


class Spelling:
    """A word that the lexicon lacks is the one word that differs from it only in letter case or,
    failing that, in the punctuation around it. If several do, it stays unknown."""

    def __init__(self, lexicon: Lexicon) -> None:
        self.lexicon = lexicon
        self._alike: dict[str, list[str]] = {}
        for word in dict.fromkeys([*lexicon.pronunciations, BEGIN, END]):
            self._alike.setdefault(_folded(word), []).append(word)

    def word(self, word: str) -> str:
        """Empty for mere punctuation."""
        for form in (word, word.rstrip(_PUNCTUATION.replace(".", "")), word.strip(_PUNCTUATION)):
            if form in self.lexicon or not form:
                return form
            if alike := self._alike.get(_folded(form)):
                return alike[0] if len(alike) == 1 else word
        return word

    def transcripts(self, utterances: Iterable[Utterance]) -> list[Utterance]:
        return [
            replace(u, words=tuple(filter(None, map(self.word, u.words)))) if u.words else u
            for u in utterances
        ]

    def language_model(self, model: NgramModel) -> NgramModel:
        """Words that would become the same word are left as they are."""
        spelt = {ngram[0]: self.word(ngram[0]) for ngram in model.costs if len(ngram) == 1}
        claims = Counter(spelt.values())
        changed = {
            old: new for old, new in spelt.items() if new not in (old, "") and claims[new] == 1
        }

        def respelt(table: Mapping[Ngram, float]) -> dict[Ngram, float]:
            return {tuple(changed.get(w, w) for w in ngram): cost for ngram, cost in table.items()}

        return NgramModel(respelt(model.costs), respelt(model.backoff_costs)) if changed else model


def unknown_words(utterances: Sequence[Utterance], lexicon: Lexicon) -> list[str]:
    """Each word that the lexicon lacks, commonest first, with an utterance in which it occurs."""
    unknown = [(word, u.id) for u in utterances for word in u.words or () if word not in lexicon]
    example, counts = dict(reversed(unknown)), Counter(word for word, _ in unknown)
    return [f"{word} ({count}x, as in {example[word]})" for word, count in counts.most_common()]


def check_words(utterances: Sequence[Utterance], lexicon: Lexicon, kind: str) -> None:
    """Before alignment: warn of unknown words, and refuse transcripts that have only those."""
    if unknown := unknown_words(utterances, lexicon):
        if not any(word in lexicon for u in utterances for word in u.words or ()):
            raise AdaptError(f"no {kind} word is in the lexicon: {listing(unknown)}")
        log.warning(
            "%d %s words are not in the lexicon, and count as noise: %s",
            *(len(unknown), kind, listing(unknown)),
        )


def _folded(word: str) -> str:
    """Not `casefold`, which would join words that German keeps apart."""
    return unicodedata.normalize("NFC", word.lower()).replace("\u2019", "'")
