"""What recipes need of a corpus, and the corpus made of a user's own files."""

import hashlib
from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path

from adapt.data.readers.sources import read_speech
from adapt.data.spelling import Spelling
from adapt.data.utterance import Utterance
from adapt.errors import (
    AdaptError,
    require_at_most,
    require_kind,
    require_non_negative,
    require_positive,
)
from adapt.formats.arpa import read_arpa
from adapt.formats.lexicon import read_lexicon
from adapt.formats.sentences import read_sentences
from adapt.search.kneser_ney import estimate_kneser_ney
from adapt.search.lexicon import Lexicon
from adapt.search.ngram import NgramModel, estimate_bigram

Location = str | Path
_HIGHEST_ORDER = 9


class Corpus(ABC):
    """Utterances in the splits `train`, `dev` and `test`, with a lexicon and a language model.

    Nothing is read before it is asked for, so training does not need the test split.

    `train`, `dev` and `test` each name a split, a folder or a manifest. `lexicon` and `lm`
    replace the corpus's own files. Relative paths start at `root` if they exist there.

    `lm_text` is plain text, from which a model of `lm_order` words is estimated in place of `lm`.
    A decoding graph holds at most `lm_ngrams` of a model's n-grams of two words or more.
    """

    synthetic = False
    language: str | None = None  # a code such as "en", where it is known

    def __init__(
        self,
        root: Location | None = None,
        *,
        train: Location = "train",
        test: Location = "test",
        dev: Location | None = None,
        lexicon: Location | None = None,
        lm: Location | None = None,
        lm_text: Location | None = None,
        lm_order: int = 3,
        lm_ngrams: int | None = None,
        allow_commands: bool = False,
    ) -> None:
        if lm is not None and lm_text is not None:
            raise AdaptError("set data.lm or data.lm_text, and not both")
        require_kind(int, lm_order=lm_order, lm_ngrams=lm_ngrams or 0)
        require_positive(lm_order=lm_order)
        require_at_most(_HIGHEST_ORDER, lm_order=lm_order)
        require_non_negative(lm_ngrams=lm_ngrams or 0)
        self._lm_order, self.lm_ngrams = int(lm_order), lm_ngrams and int(lm_ngrams)
        # A command line turns a name such as 2024 into a number.
        self._root, self._lexicon, self._lm, self._lm_text = (
            None if name is None else Path(str(name)).expanduser()
            for name in (root, lexicon, lm, lm_text)
        )
        self.train_name, self.test_name = str(train), str(test)
        self.dev_name = None if dev is None else str(dev)
        self._allow_commands = allow_commands

    @cached_property
    def root(self) -> Path:
        if self._root is None:
            return self._default_root()
        if not self._root.is_dir():
            raise AdaptError(f"data.root: {self._root} is not a folder")
        return self._root

    def utterances(self, split: str) -> list[Utterance]:
        """Their words are as the corpus spells them; see `spelling`."""
        return read_speech(self._place_of(split), self.root, allow_commands=self._allow_commands)

    @property
    def test_folder(self) -> Path:
        """That of the test split, or in which its manifest lies; without either, the root."""
        try:
            place = self._place_of(self.test_name)
        except AdaptError:  # as in AN4, whose splits have no place of their own
            return self.root
        return place if place.is_dir() else place.parent

    @cached_property
    def train(self) -> list[Utterance]:
        return self.utterances(self.train_name)

    @cached_property
    def test(self) -> list[Utterance]:
        return self.utterances(self.test_name)

    @property
    def dev_split(self) -> str | None:
        return self.dev_name or ("dev" if (self.root / "dev" / "text").is_file() else None)

    @cached_property
    def dev(self) -> list[Utterance]:
        """Transcribed speech on which training by gradient stops. Unless named, the split `dev`."""
        listed = self.utterances(self.dev_split) if self.dev_split else []
        return self.spelling.transcripts(u for u in listed if u.words is not None)

    @cached_property
    def lexicon(self) -> Lexicon:
        return read_lexicon(self._locate(self._lexicon)) if self._lexicon else self._own_lexicon()

    @property
    def lacks_lexicon(self) -> bool:
        return False

    @cached_property
    def spelling(self) -> Spelling:
        return Spelling(self.lexicon)

    @cached_property
    def language_model(self) -> NgramModel:
        """That of the text or the ARPA file, or else a bigram of the training transcripts."""
        if self._lm_text:
            words, path = self.lexicon.pronunciations, self._locate(self._lm_text)
            text, vocabulary = read_sentences(path, words, self.spelling.prose)
            return estimate_kneser_ney(text, vocabulary, self._lm_order)
        if arpa := self._locate(self._lm) if self._lm else self._own_arpa():
            return self.spelling.language_model(read_arpa(arpa))
        sentences = (u.words for u in self.spelling.transcripts(self.train) if u.words is not None)
        return estimate_bigram(sentences, self.lexicon.pronunciations)

    def lm_text_inputs(self) -> list[object] | None:
        """All that a model of `lm_text` depends on, for the name of a stage. None without one."""
        if self._lm_text is None:
            return None
        try:
            with (path := self._locate(self._lm_text)).open("rb") as file:
                text = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise AdaptError(f"cannot read {path}: {error.strerror}") from error
        return [text, self._lm_order, list(self.lexicon.pronunciations)]

    @abstractmethod
    def _default_root(self) -> Path: ...

    def _own_lexicon(self) -> Lexicon:
        return read_lexicon(self.root / "lexicon.txt")

    def _own_arpa(self) -> Path | None:
        return None

    def _place_of(self, split: str) -> Path:
        """Common Voice has a table for each split, and Hugging Face may keep them under `data`."""
        forms = (
            self._locate(Path(x).expanduser()) for x in (split, f"{split}.tsv", f"data/{split}")
        )
        if (path := next(filter(Path.exists, forms), None)) is None:
            raise AdaptError(f"{split} is neither a split of {self.root} nor a folder or manifest")
        return path

    def _locate(self, path: Path) -> Path:
        return path if path.exists() and not (self.root / path).exists() else self.root / path


class KaldiCorpus(Corpus):
    """A corpus of your own.

    Any folders or manifests, a lexicon, and perhaps an ARPA file.
    """

    @property
    def lacks_lexicon(self) -> bool:
        return self._lexicon is None and not (self.root / "lexicon.txt").exists()

    def _default_root(self) -> Path:
        return Path()
