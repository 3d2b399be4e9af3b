"""The pretrained networks that a config can name. Their libraries load only when needed."""

from omegaconf import DictConfig

from adapt.cli.models import ModelKind
from adapt.errors import require_network_libraries
from adapt.recipes.recognition.recipe import Recipe, Workspace


class Whisper(ModelKind):
    """The model in `model.source`."""

    kind = "whisper"

    def recipe(self, config: DictConfig, workspace: Workspace) -> Recipe:
        require_network_libraries(f"model={config.model.name}")
        from adapt.cli.networks.recipes import network_recipe

        return network_recipe(config, workspace, self.kind)


class Ctc(Whisper):
    kind = "ctc"
