"""How a run gets its recogniser."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adapt.data import Corpus, Noise
from adapt.errors import AdaptError
from adapt.frontend import Frontend
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.recognition.recogniser import Recogniser


class MissingStageError(AdaptError):
    """Evaluation needs a stage that the run does not hold."""


@dataclass(frozen=True)
class Workspace:
    """What a run has, whatever its model."""

    corpus: Corpus
    run: RunFolder
    passes: Passes
    seed: int = 0
    train_noise: Noise = field(default_factory=Noise)
    test_noise: Noise = field(default_factory=Noise)

    @property
    def training_conditions(self) -> list[object] | None:
        """For the name of a stage: the noise that the training speech is heard in."""
        return self.train_noise.describe() if self.train_noise.active else None


class Recipe(ABC):
    """A model and a method, with the stages that train them. `load` comes before the rest."""

    def check_evaluation(self) -> None:  # noqa: B027
        """Read what only evaluation needs, so that a mistake need not wait for the training."""

    @abstractmethod
    def load(self, *, train: bool) -> None:
        """A stage that the run lacks is trained or, without `train`, a `MissingStageError`."""

    @abstractmethod
    def recogniser(self) -> Recogniser[Any, Any]: ...

    @abstractmethod
    def inputs_id(self) -> str:
        """A hash of all that an evaluation's result depends on, other than its settings."""

    def frontend(self) -> Frontend:
        """The model's features and its method, for use in front of another model."""
        raise AdaptError("this kind of model has no frontend to export")

    def write_prior(self, out: Path) -> Path | None:
        """What `adapt enroll` can use of the training, if anything. Returns where it went."""
        return None
