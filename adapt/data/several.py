"""Several corpora as one, so that one model or one prior learns from all of them."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from adapt.data.corpus import Corpus, Location
from adapt.data.utterance import Utterance, as_id
from adapt.errors import AdaptError, listing
from adapt.search.lexicon import Lexicon

_SPLITS = "train", "dev", "test"


class SeveralCorpora(Corpus):
    """The splits of several corpora, joined.

    Each id and speaker starts with its corpus's name, so that no two are taken for one. The split
    `an4/test` is of one corpus alone, and `an4+demo/train` of two. The lexicon joins theirs, and
    the language model is a bigram of all training transcripts.

    Args:
        root: Where the paths of other splits, a lexicon and a language model start.
        corpora: Each corpus, by its name.
        options: As for `Corpus`.
    """

    def __init__(
        self, root: Location | None = None, *, corpora: Mapping[str, Corpus], **options: Any
    ) -> None:
        super().__init__(root, **options)
        if not corpora:
            raise AdaptError("name the corpora to join, as in data=[speechocean,an4]")
        self._corpora = dict(corpora)
        languages = {corpus.language for corpus in corpora.values()}
        self.language = languages.pop() if len(languages) == 1 else None
        self.synthetic = any(corpus.synthetic for corpus in corpora.values())

    def utterances(self, split: str) -> list[Utterance]:
        """A dev split is of those corpora that have one."""
        prefix, _, kind = split.rpartition("/")
        names = prefix.split("+") if prefix else list(self._corpora)
        unknown = [name for name in names if name not in self._corpora]
        if kind not in _SPLITS or (unknown and self._locate(Path(split).expanduser()).exists()):
            return super().utterances(split)
        if unknown:
            raise AdaptError(f"{split}: the corpora are {listing(self._corpora)}, not {unknown[0]}")
        if not (places := {n: found for n in names if (found := _place(self._corpora[n], kind))}):
            raise AdaptError(f"none of {listing(names)} has a dev split")
        return [
            replace(
                utterance,
                id=as_id(f"{name}-{utterance.id}"),
                speaker=as_id(f"{name}-{utterance.speaker}"),
            )
            for name, place in places.items()
            for utterance in self._corpora[name].utterances(place)
        ]

    @property
    def dev_split(self) -> str | None:
        has_one = any(corpus.dev_split for corpus in self._corpora.values())
        return self.dev_name or ("dev" if has_one else None)

    @property
    def lacks_lexicon(self) -> bool:
        return self._lexicon is None and any(
            corpus.lacks_lexicon for corpus in self._corpora.values()
        )

    def _default_root(self) -> Path:
        return Path()

    def _own_lexicon(self) -> Lexicon:
        if lacking := [name for name, corpus in self._corpora.items() if corpus.lacks_lexicon]:
            raise AdaptError(
                f"{lacking[0]} has no lexicon: set data.corpora.{lacking[0]}.lexicon, or "
                "data.lexicon for all"
            )
        return Lexicon.of(
            (word, variant)
            for corpus in self._corpora.values()
            for word, variants in corpus.lexicon.pronunciations.items()
            for variant in variants
        )


def _place(corpus: Corpus, kind: str) -> str | None:
    """What the corpus calls its split of this kind."""
    if kind == "dev":
        return corpus.dev_split
    return corpus.train_name if kind == "train" else corpus.test_name
