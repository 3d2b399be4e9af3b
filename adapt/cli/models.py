"""How a config says which model to build: its `model._target_` names a `ModelKind`."""

from abc import ABC, abstractmethod

from hydra.utils import get_object
from omegaconf import DictConfig

from adapt.errors import AdaptError
from adapt.recipes.recognition.recipe import Recipe, Workspace


class ModelKind(ABC):
    needs_lexicon = False  # and a language model, from the corpus

    @abstractmethod
    def recipe(self, config: DictConfig, workspace: Workspace) -> Recipe:
        """From `model`, `adapt` and whichever other groups it reads. It does no long work."""


def model_kind(config: DictConfig) -> ModelKind:
    if not (target := config.model.get("_target_")):
        raise AdaptError("this model's config needs a `_target_`, as those in configs/model have")
    try:
        kind = get_object(target)
    except (ImportError, ValueError) as error:
        raise AdaptError(f"model._target_: {error}") from None
    if not (isinstance(kind, type) and issubclass(kind, ModelKind)):
        raise AdaptError(f"model._target_: {target} is not a kind of model")
    return kind()
