"""What recipes need of a corpus, and the corpus made of Kaldi data folders."""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path

from adapt.data.sources import read_speech
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError
from adapt.formats.arpa import read_arpa
from adapt.formats.lexicon import read_lexicon
from adapt.search.lexicon import Lexicon
from adapt.search.ngram import NgramModel, estimate_bigram

Location = str | Path


class Corpus(ABC):
    """Nothing is read before it is asked for, so training does not need the test split.

    `train`, `dev` and `test` each name a split or a Kaldi data folder. `lexicon` and `lm` replace
    the corpus's own files. Relative paths start at `root` if they exist there.
    """

    synthetic = False

    def __init__(
        self,
        root: Location | None = None,
        *,
        train: Location = "train",
        test: Location = "test",
        dev: Location | None = None,
        lexicon: Location | None = None,
        lm: Location | None = None,
        allow_commands: bool = False,
    ) -> None:
        # A command line turns a name such as 2024 into a number.
        self._root, self._lexicon, self._lm = (
            None if name is None else Path(str(name)).expanduser() for name in (root, lexicon, lm)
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
        folder = self._locate(Path(split).expanduser())
        if not folder.is_dir():
            raise AdaptError(f"{split} is neither a split of {self.root} nor a Kaldi data folder")
        return read_speech(folder, self.root, allow_commands=self._allow_commands)

    @cached_property
    def train(self) -> list[Utterance]:
        return self.utterances(self.train_name)

    @cached_property
    def test(self) -> list[Utterance]:
        return self.utterances(self.test_name)

    @cached_property
    def dev(self) -> list[Utterance]:
        """Transcribed speech on which training by gradient stops. Unless named, the split `dev`."""
        if self.dev_name is None and not (self.root / "dev" / "text").is_file():
            return []
        return [u for u in self.utterances(self.dev_name or "dev") if u.words is not None]

    @cached_property
    def lexicon(self) -> Lexicon:
        return read_lexicon(self._locate(self._lexicon)) if self._lexicon else self._own_lexicon()

    @cached_property
    def language_model(self) -> NgramModel:
        """The ARPA file if there is one, and otherwise a bigram of the training transcripts."""
        if path := self._locate(self._lm) if self._lm else self._own_arpa():
            return read_arpa(path)
        sentences = (u.words for u in self.train if u.words is not None)
        return estimate_bigram(sentences, self.lexicon.pronunciations)

    @abstractmethod
    def _default_root(self) -> Path: ...

    def _own_lexicon(self) -> Lexicon:
        return read_lexicon(self.root / "lexicon.txt")

    def _own_arpa(self) -> Path | None:
        return None

    def _locate(self, path: Path) -> Path:
        return path if path.exists() and not (self.root / path).exists() else self.root / path


class KaldiCorpus(Corpus):
    """Any Kaldi data folders, a lexicon, and perhaps an ARPA file."""

    def _default_root(self) -> Path:
        return Path()
