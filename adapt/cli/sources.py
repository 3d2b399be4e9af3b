"""What `adapt-enroll` and `adapt-transcribe` need of the model that their `source` names."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from adapt.data.utterance import Utterance
from adapt.recipes.recognition.recogniser import Recogniser


class Source(ABC):
    folder: Path  # which is never changed

    def knows(self, word: str) -> bool:
        """Whether its lexicon has the word, if it has a lexicon."""
        return False

    @abstractmethod
    def choose_method(self) -> bool:
        """From the config's `adapt`, before the next two. Returns whether it enrols a speaker."""

    @abstractmethod
    def write_mean_voice(self, out: Path) -> None:
        """The model of the prior, adapted to no speaker."""

    @abstractmethod
    def enroller(
        self, utterances: Sequence[Utterance]
    ) -> tuple[Recogniser[Any, Any], list[Utterance]]:
        """One that has what these utterances need, and the utterances in its spelling."""

    @abstractmethod
    def summary(self, report: Mapping[str, Any]) -> str:
        """For the user, what the enroller reported when it saved itself."""

    @abstractmethod
    def transcriber(self) -> Recogniser[Any, Any]: ...
