"""The objects of `train.py`, from its command-line settings."""

from typing import Any

from hydra import compose, initialize_config_dir
from omegaconf import DictConfig

from adapt.cli.config_folder import CONFIGS
from adapt.cli.gmm_models import build_experiment, build_method
from adapt.cli.parsing.default_method import with_corpora_joined
from adapt.recipes.gmm.experiment import Experiment


def config_of(*overrides: str, name: str = "train") -> DictConfig:
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        return compose(name, with_corpora_joined(overrides))


def trained_method(*overrides: str) -> tuple[Experiment, Any]:
    """What the run lacks is trained."""
    config = config_of(*overrides)
    experiment, method = build_experiment(config), build_method(config)
    assert method is not None
    method.load(experiment, experiment.train(), train=True)
    return experiment, method.adapter
