"""What one network makes of the words, the writing and the corrections that a speaker gave."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from adapt.api.profiles.documents import Document
from adapt.api.profiles.given import Given
from adapt.formats.word_lists import Entry, entry_of
from adapt.neural.core.network import Network
from adapt.neural.search.word_list import WordList
from adapt.neural.search.word_scorer import WordScorer
from adapt.neural.wording.corrections import Corrector
from adapt.neural.wording.preferences import Wording
from adapt.neural.wording.usual_forms import UsualForms
from adapt.neural.wording.word_counts import Text
from adapt.neural.wording.writing import Writing

_KEPT_LISTS, _KEPT_WRITINGS = 16, 8


class Wordings:
    """It keeps the tables of the last few speakers, which take a while to make."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._word_list = lru_cache(_KEPT_LISTS)(self._new_word_list)
        self._writing = lru_cache(_KEPT_WRITINGS)(self._new_writing)

    def of(
        self, given: Given, extra: Sequence[Entry], language: str | None, weight: float
    ) -> Wording:
        """The writing counts with that `weight`. Transcripts count as writing beside documents."""
        wording = Wording(corrector=Corrector(given.corrections))
        if given.documents and weight:
            transcripts = tuple(x.text for x in given.recordings if x.text)
            scorer, respell = self._writing(given.documents, transcripts, weight)
            wording = wording._replace(scorers=(scorer,), spellers=(respell,))
        entries = tuple(dict.fromkeys([*map(entry_of, given.words), *extra]))
        phrases = tuple(dict.fromkeys(x.phrase for x in given.corrections if x.phrase))
        if not (entries or phrases):
            return wording
        listed = self._word_list(entries, phrases, language)
        return wording._replace(
            scorers=(*wording.scorers, listed.scorer),
            spellers=(*wording.spellers, listed.respell),
            unwritable=listed.unwritable,
        )

    def _new_word_list(
        self, entries: Sequence[Entry], phrases: Sequence[str], language: str | None
    ) -> WordList:
        network = self._network.view(language=language)
        return WordList(
            entries, network.vocabulary, network.defaults.rewards, network.device, phrases
        )

    def _new_writing(
        self, documents: Sequence[Document], transcripts: Sequence[str], weight: float
    ) -> tuple[WordScorer, UsualForms]:
        spoken = [Document.of("", transcripts)] if transcripts else []
        table, respell = Writing.of(texts_of([*documents, *spoken]))
        return WordScorer(table, self._network.vocabulary, self._network.device, weight), respell


def texts_of(documents: Iterable[Document]) -> list[Text]:
    return [Text(document.paragraphs(), document.language) for document in documents]
