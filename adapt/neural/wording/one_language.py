"""Holding a multilingual network to a language that it cannot be told.

A window whose words are plainly of another language is searched again, under a scorer that bars
other scripts and weighs each word by the two languages' frequencies. So speech that was written in
the right language costs no time, and keeps its words.
"""

import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from adapt.neural.search.letters import plain_words
from adapt.neural.search.scorers import Advance, Scorer
from adapt.neural.search.vocabulary import Vocabulary
from adapt.neural.search.word_hashes import Beginnings
from adapt.neural.search.word_scorer import WordScorer, WordTable
from adapt.neural.wording.frequencies import frequencies_in, known_languages, words_in
from adapt.words import letters_of

_SCRIPTS = {"bg": "CYRILLIC", "ru": "CYRILLIC", "uk": "CYRILLIC", "el": "GREEK"}
_IN_WORDFREQ = {"hr": "sh"}
_UNLISTED = 2e-7  # the frequency of a word that a language's list lacks
_USUAL_RIVAL = "en"
# In nats, by which a rival must be likelier: in all of a window, or in some stretch of it.
_ALL_DRIFTED, _PART_DRIFTED = 3.0, 25.0
# With more gain for a word, a transducer makes words up where the sound is unclear.
_SLOPE, _MOST_COST, _MOST_GAIN = 2.0, 10.0, 1.0
_A_LETTER, _SHARE_OF_LETTERS = 1.0, 0.8
_BARRED = -100.0


def drift_of(text: str, language: str, others: Sequence[str]) -> str | None:
    """The one of the `others` that the text has drifted into, if any.

    For a script that the `language` is not written in, it may be the language itself.
    """
    words = plain_words(text)
    foreign = sum(not _is_in_script(word, language) for word in words)
    if _script_of(language) == "LATIN" and foreign:
        return language if language == _USUAL_RIVAL else _USUAL_RIVAL
    if not words or _listed(language) not in known_languages():
        return _USUAL_RIVAL if 2 * foreign > len(words) else None
    ours = _log_frequencies(words, language)
    # The other lists take a second to read, so that waits for words that ours lacks.
    is_strange = (ours <= np.log(10 * _UNLISTED)).mean() >= 1 / 3
    rivals = [
        x for x in (others if is_strange else [_USUAL_RIVAL]) if _listed(x) in known_languages()
    ]

    def excess(rival: str) -> float:
        ratios = _log_frequencies(words, rival) - ours
        stretch = max(accumulate(ratios, lambda total, ratio: max(total, 0) + ratio))
        return max(ratios.sum() - _ALL_DRIFTED, stretch - _PART_DRIFTED)

    likeliest = max(rivals, key=excess, default=language)
    return likeliest if excess(likeliest) > 0 else None


class OneLanguage(WordScorer):
    def __init__(
        self, table: WordTable, language: str, vocabulary: Vocabulary, device: torch.device
    ) -> None:
        super().__init__(table, vocabulary, device)
        texts = (piece.decode(errors="ignore") for piece in (*vocabulary.pieces, b""))
        # Names keep their Latin letters in any script.
        allowed = [_is_in_script(text, language) or text.isascii() for text in texts]
        self._bars = _BARRED * ~torch.tensor(allowed, device=device)

    def advance(self, states: Tensor, tokens: Tensor) -> Advance:
        reached, earned, promised = super().advance(states, tokens)
        return Advance(
            reached, earned + self._bars[tokens.clamp(max=len(self._bars) - 1)], promised
        )

    def suggest(self, states: Tensor, scores: Tensor, count: int) -> Tensor:
        columns = torch.arange(scores.shape[1], device=scores.device).clamp(max=len(self._bars) - 1)
        return super().suggest(states, scores + self._bars[columns], count)


class LetterQuota:
    """It pays for about as many letters as a `text` has, or to write nothing would cost least."""

    def __init__(self, text: str, vocabulary: Vocabulary, device: torch.device) -> None:
        self._lengths = _letter_counts(vocabulary).to(device)
        wanted = round(_SHARE_OF_LETTERS * len(letters_of(text)))
        self.start = torch.tensor([wanted], device=device)

    def advance(self, states: Tensor, tokens: Tensor) -> Advance:
        paid = self._lengths[tokens.clamp(max=len(self._lengths) - 1)].minimum(states)
        earned = _A_LETTER * paid.float()
        return Advance((states - paid)[..., None], earned, torch.zeros_like(earned))

    def suggest(self, states: Tensor, scores: Tensor, count: int) -> Tensor:
        return states[:, :0]


def scorers_against(
    text: str, language: str, rival: str, vocabulary: Vocabulary, device: torch.device
) -> tuple[Scorer, ...]:
    """For a window whose `text` has drifted from a `language` into a `rival`."""
    return holding(language, rival, vocabulary, device), LetterQuota(text, vocabulary, device)


@lru_cache(2)
def _letter_counts(vocabulary: Vocabulary) -> Tensor:
    texts = (piece.decode(errors="ignore") for piece in (*vocabulary.pieces, b""))
    return torch.tensor([len(letters_of(text)) for text in texts])


@lru_cache(8)
def holding(language: str, rival: str, vocabulary: Vocabulary, device: torch.device) -> OneLanguage:
    listed = [code for code in map(_listed, (language, rival)) if code in known_languages()]
    words = list(dict.fromkeys(word for code in listed for word, _ in words_in(code, "small")))
    ours = _log_frequencies(words, language)
    theirs = _log_frequencies(words, rival) if rival != language else np.log(_UNLISTED)
    rewards = (_SLOPE * (ours - theirs)).clip(-_MOST_COST, _MOST_GAIN)
    table = WordTable.of(0.0, Beginnings.of(words), rewards, np.exp(ours))
    return OneLanguage(table, language, vocabulary, device)


def _log_frequencies(words: Sequence[str], language: str) -> np.ndarray:
    if (code := _listed(language)) not in known_languages():
        return np.full(len(words), np.log(_UNLISTED))
    return np.log(frequencies_in(code, "small").of(words) + _UNLISTED)


def _listed(language: str) -> str:
    return _IN_WORDFREQ.get(language, language)


def _script_of(language: str) -> str:
    return _SCRIPTS.get(language, "LATIN")


def _is_in_script(text: str, language: str) -> bool:
    scripts = {
        unicodedata.name(letter, "").partition(" ")[0] for letter in text if letter.isalpha()
    }
    return scripts.intersection(("LATIN", *_SCRIPTS.values())) <= {_script_of(language)}
