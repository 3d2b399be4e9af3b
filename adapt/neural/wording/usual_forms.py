"""Writing a speaker's rare words with their own capitals and accents, as in "PyTorch" and "Zoë".

Only the same letters are rewritten. To replace a word that merely sounds like one of the speaker's
corrupts about as many rare words as it mends.
"""

from collections import Counter
from collections.abc import Sequence

import regex

from adapt.neural.search.letters import LETTERS, folded
from adapt.neural.search.results import TimedWord
from adapt.neural.wording.word_counts import WordCounts

_RARE = 3e-6  # Of commoner words, the network knows the case better.
_USUAL_SHARE, _LEAST_LETTERS = 0.8, 3


class UsualForms:
    def __init__(self, words: WordCounts) -> None:
        by_word: dict[str, Counter[str]] = {}
        for form, count in words.within_sentences.items():
            number = words.numbers.get(word := folded(form))
            if number is not None and words.general[number] < _RARE and len(word) >= _LEAST_LETTERS:
                by_word.setdefault(word, Counter())[form] = count
        self._usual = {}
        for word, forms in by_word.items():
            ((form, count),) = forms.most_common(1)
            # Capitals throughout may be emphasis, and one accent a word of its own.
            least = 1 if form.isascii() and not form.isupper() else 2
            if form != word and count >= max(least, _USUAL_SHARE * forms.total()):
                self._usual[word] = form

    def __call__(self, words: Sequence[TimedWord]) -> list[TimedWord]:
        return [word._replace(text=LETTERS.sub(self._form_of, word.text)) for word in words]

    def _form_of(self, letters: regex.Match[str]) -> str:
        """Accents that the network wrote are its own evidence, and may tell two words apart."""
        heard = letters[0]
        form = self._usual.get(folded(heard), heard)
        if folded(heard) != heard.casefold() and form.casefold() != heard.casefold():
            return heard
        return form.title() if form.islower() and heard.istitle() else form
