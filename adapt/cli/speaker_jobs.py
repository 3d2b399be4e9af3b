"""`adapt enroll` and `adapt transcribe`: which kind of model their `source` is."""

from types import ModuleType

from omegaconf import DictConfig

from adapt.errors import require_network_libraries
from adapt.formats.networks.folders import names_a_network


def jobs_for(config: DictConfig) -> ModuleType:
    """The module with its `enroll` and `transcribe`. Each loads only what it needs."""
    if names_a_network(str(config.source)):
        require_network_libraries(f"{config.source}, as a pretrained network,")
        from adapt.cli.networks import jobs as network_jobs

        return network_jobs
    from adapt.cli import foreign_jobs

    return foreign_jobs
