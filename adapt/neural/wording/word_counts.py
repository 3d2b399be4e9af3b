"""How often a speaker writes each word and each pair of words, beside how often anyone does."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import regex

from adapt.neural.search.letters import LETTERS, folded
from adapt.neural.wording.frequencies import RAREST, frequencies_in
from adapt.progress import advance
from adapt.words import is_unspaced

_LONGEST_WORD = 40
_AS_OFTEN = 0.1
# The capital that may open a sentence says nothing of its word.
_WITHIN_A_SENTENCE = regex.compile(rf"(?<=[\p{{L}}\d,] ){LETTERS.pattern}")


class Text(NamedTuple):
    paragraphs: Iterable[str]
    language: str | None  # if wordfreq knows it


class WordCounts:
    """Words are `folded`. Those of a script without spaces are left out."""

    def __init__(self, texts: Iterable[Text]) -> None:
        self.languages = Counter[str | None]()  # the words in each
        self.within_sentences = Counter[str]()  # of each form, as it is written
        forms: dict[str, int] = {}
        written = np.fromiter(self._numbered(texts, forms), np.int32)
        self.numbers: dict[str, int] = {}
        of_forms = [
            self.numbers.setdefault(word, len(self.numbers)) if _is_usable(word) else -1
            for word in map(folded, forms)
        ]
        written = np.array(of_forms, np.int32)[written]
        self.written = written[written >= 0]  # the whole text, as the numbers of its words
        self.counts = np.bincount(self.written, minlength=len(self.numbers))
        self.general = general_frequencies(list(self.numbers), self.languages)
        # In a language that wordfreq lacks, no word may seem rare.
        unknown = self.languages[None] / max(1, self.languages.total()) ** 2
        self.general += _AS_OFTEN * unknown * self.counts

    def pairs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of each that occurs, the number of its first word, that of its second, and its count."""
        size = max(1, len(self.numbers))
        keys = self.written[:-1].astype(np.int64) * size + self.written[1:]
        keys, counts = np.unique(keys, return_counts=True)
        return keys // size, keys % size, counts

    def _numbered(self, texts: Iterable[Text], forms: dict[str, int]) -> Iterator[int]:
        """A paragraph that comes again, such as a signature, counts once."""
        seen = set[int]()
        for paragraphs, language in texts:
            for paragraph in paragraphs:
                if hash(paragraph) in seen:
                    continue
                advance()
                seen.add(hash(paragraph))
                words = LETTERS.findall(paragraph)
                self.languages[language] += len(words)
                if not (paragraph.isupper() or paragraph.istitle()):  # as headings are
                    self.within_sentences.update(_WITHIN_A_SENTENCE.findall(paragraph))
                yield from [forms.setdefault(word, len(forms)) for word in words]


def general_frequencies(words: Sequence[str], languages: Counter[str | None]) -> np.ndarray:
    """For anyone who writes so many words in each of the `languages`."""
    frequencies = np.zeros(len(words))
    for language in filter(None, languages):
        share = languages[language] / max(1, languages.total())
        frequencies += share * frequencies_in(language).of(words)
    return frequencies.clip(min=RAREST)


def _is_usable(word: str) -> bool:
    return 0 < len(word) <= _LONGEST_WORD and not is_unspaced(word[0])
