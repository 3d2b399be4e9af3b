"""The pretrained networks that a config can name. Their libraries load only when needed."""

from omegaconf import DictConfig

from adapt.cli.models import ModelKind
from adapt.errors import require_network_libraries
from adapt.recipes.recognition.recipe import Recipe, Workspace


class Network(ModelKind):
    """The model in `model.source`, which must be of the family `kind`, if that is named."""

    kind: str | None = None

    def recipe(self, config: DictConfig, workspace: Workspace) -> Recipe:
        require_network_libraries(f"model={config.model.name}")
        from adapt.cli.networks.recipes import network_recipe

        return network_recipe(config, workspace, self.kind)


class Whisper(Network):
    kind = "whisper"


class Ctc(Network):
    kind = "ctc"


class Transducer(Network):
    kind = "transducer"
