"""Matching the words of transcripts and language models to those of the lexicon."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from adapt.data.annotations import ANNOTATION, is_pause
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, listing
from adapt.search.lexicon import Lexicon
from adapt.search.ngram import BEGIN, END, NgramModel

log = logging.getLogger(__name__)

_SENTENCE_MARKS = '.,;:!?"\u201c\u201d\u201e\u2026\u00bf\u00a1\u00ab\u00bb'
_APOSTROPHES = str.maketrans(dict.fromkeys("\u2019\u2018\u02bc\u00b4`", "'"))
_HYPHENS = str.maketrans(
    dict.fromkeys("\u2010\u2011", "-") | dict.fromkeys("\u00ad\u200b\u200e\u200f")
)
# The strongest first, so that a word that the lexicon has with its hyphen keeps it.
_JOINTS = (
    re.compile(r"[\u2012-\u2015\u2026\uff0c\u3001\u3002()\[\]{}\"\u201c\u201d]+|-{2,}|\.{2,}"),
    re.compile(r"(?<!\d)[,;:!?/]|[,;:!?/](?!\d)"),
    re.compile(r"[-_]"),
    re.compile(r"(?<!\d)\.|\.(?!\d)"),
)
_SPOKEN_SIGNS = "%&@#\u00a7"  # Unicode counts these as punctuation.


class Spelling:
    """From words as they are typed to those of the lexicon.

    A word that it lacks is the one word that differs only in letter case or in the punctuation
    around it. If several do, it stays unknown. Failing that, it is cut at its dashes and hyphens.
    """

    def __init__(self, lexicon: Lexicon) -> None:
        self.lexicon = lexicon
        self._alike: dict[str, list[str]] = {}
        for word in dict.fromkeys([*lexicon.pronunciations, BEGIN, END]):
            self._alike.setdefault(_folded(word), []).append(word)

    def word(self, word: str) -> str:
        """For a language model's word, whose brackets are its own. Empty for mere punctuation."""
        forms = word, word.rstrip(_SENTENCE_MARKS.replace(".", "")), word.strip(_SENTENCE_MARKS)
        return word if (found := self._first_known(word, forms)) is None else found

    def words(self, typed: Sequence[str]) -> tuple[str, ...]:
        """An annotation such as [cough] is the lexicon's filler, or else an unknown word."""
        plain = [self.word(word) for word in typed]
        if all(word in self.lexicon and word not in (BEGIN, END) for word in plain):
            return tuple(plain)
        text, done, found = " ".join(typed), 0, list[str]()
        for match in ANNOTATION.finditer(text):
            found += (x for word in text[done : match.start()].split() for x in self._parts(word))
            filler, done = self.word("_".join(match[0].split())), match.end()
            is_kept = filler in self.lexicon and filler not in (BEGIN, END)
            found += [filler] if is_kept or not is_pause(match[0]) else []
        return (*found, *(part for word in text[done:].split() for part in self._parts(word)))

    def prose(self, typed: str) -> list[str]:
        """For what stands between two spaces of running text, where brackets hold spoken words."""
        return [word for word in self._parts(typed) if any(map(str.isalnum, word))]

    def transcripts(self, utterances: Iterable[Utterance]) -> list[Utterance]:
        return [replace(u, words=self.words(u.words)) if u.words else u for u in utterances]

    def _parts(self, typed: str, joints: Sequence[re.Pattern[str]] = _JOINTS) -> list[str]:
        """An unknown word stays as it was typed, unless some of its parts are known."""
        if (plain := self.word(typed)) in self.lexicon:
            return [plain]
        if (found := self._first_known(typed, _bared(typed.translate(_HYPHENS)))) is not None:
            return [found] if found else []
        for index, joint in enumerate(joints):
            if len(pieces := joint.split(typed.translate(_HYPHENS))) > 1:
                parts = [x for piece in pieces for x in self._parts(piece, joints[index + 1 :])]
                return parts if any(part in self.lexicon for part in parts) else [typed]
        return [typed]

    def _first_known(self, word: str, forms: Iterable[str]) -> str | None:
        for form in forms:
            if form in self.lexicon or not form:
                return form
            if alike := self._alike.get(_folded(form)):
                return alike[0] if len(alike) == 1 else word
        return None

    def language_model(self, model: NgramModel) -> NgramModel:
        """Words that would become the same word are left as they are."""
        spelt = {word: self.word(word) for word in model.vocabulary}
        claims = Counter(spelt.values())
        vocabulary = (new if new and claims[new] == 1 else old for old, new in spelt.items())
        return replace(model, vocabulary=tuple(vocabulary))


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


def _bared(word: str) -> Iterator[str]:
    """With ever less of the punctuation at its ends, since 'em and Mr. may need theirs."""
    marks = [
        (unicodedata.category(sign)[0] == "P" and sign not in _SPOKEN_SIGNS) or sign in "<>`\u00b4"
        for sign in word
    ]
    if all(marks):
        yield ""
        return
    before, after = marks.index(False), marks[::-1].index(False)
    # One pair of quotes around a word is no part of it.
    quoted = before and after and word.translate(_APOSTROPHES).count("'") >= 2
    stripped = word[before : len(word) - after]
    if not quoted:
        yield word[max(0, before - 1) : len(word) - max(0, after - 1)]
        yield word[before : len(word) - max(0, after - 1)]
        yield word[max(0, before - 1) : len(word) - after]
    yield stripped
    yield word[max(0, before - 1) : len(word) - after]


def _folded(word: str) -> str:
    """Not `casefold`, which would join words that German keeps apart."""
    return unicodedata.normalize("NFC", word.lower()).translate(_APOSTROPHES)
