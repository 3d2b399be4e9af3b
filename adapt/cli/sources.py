"""What `adapt-enroll` needs of the model that its `source` names."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from adapt.data.utterance import Utterance
from adapt.recipes.recognition.recogniser import Recogniser


class Source(ABC):
    folder: Path  # which is never changed
    adapts: bool  # whether the config has a method that enrols

    @abstractmethod
    def write_mean_voice(self, out: Path) -> None:
        """The model of the prior, adapted to no speaker."""

    @abstractmethod
    def recogniser(
        self, utterances: Sequence[Utterance]
    ) -> tuple[Recogniser[Any, Any], list[Utterance]]:
        """One that has what these utterances need, and the utterances in its spelling."""

    @abstractmethod
    def summary(self, report: Mapping[str, Any]) -> str:
        """For the user, what the recogniser reported when it saved itself."""
