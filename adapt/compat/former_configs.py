"""Runs of the releases that did not record their configs, and had other defaults.

Stages are found by their settings, so a new default hides what an earlier release stored. Each
folder of `former_defaults` holds the config files that the release after it changed, as they were,
and in `overrides.txt` the former values of single settings.
"""

import shutil
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig

_RELEASES = Path(__file__).with_name("former_defaults")


def former_configs(present: Path) -> Iterator[DictConfig]:
    """What this command line meant in each earlier release, the latest first.

    `present` is the folder of today's configs.
    """
    hydra = HydraConfig.get()
    folders = [
        f"'{source.schema}://{source.path}'"
        for source in hydra.runtime.config_sources
        if source.provider == "command-line"
    ]
    overrides = [*hydra.overrides.task, f"hydra.searchpath=[{','.join(folders)}]"]
    with TemporaryDirectory() as folder:
        _overlay(present, Path(folder))
        for release in sorted(_RELEASES.iterdir(), key=lambda path: -int(path.name)):
            _overlay(release, Path(folder))
            overrides = [*(release / "overrides.txt").read_text().split(), *overrides]
            try:
                yield _compose(folder, str(hydra.job.config_name), overrides)
            except HydraException:  # The command uses a setting that did not exist yet.
                return


def _overlay(source: Path, target: Path) -> None:
    for file in source.rglob("*.yaml"):
        copy = target / file.relative_to(source)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, copy)


def _compose(folder: str, name: str, overrides: list[str]) -> DictConfig:
    running, methods = GlobalHydra.instance().hydra, ConfigStore.instance().repo["adapt"]
    # Hydra would merge a file with the stored config of its name.
    hidden = {key: methods.pop(key) for key in list(methods) if Path(folder, "adapt", key).exists()}
    GlobalHydra.instance().clear()
    try:
        with initialize_config_dir(folder, version_base="1.3"):
            return compose(name, overrides)
    finally:
        GlobalHydra.instance().hydra = running
        methods.update(hidden)
