"""From a composed config to objects."""

import gc
import logging
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from omegaconf import DictConfig, ListConfig

from adapt.cli.objects import as_path, build, build_plain, plain, require_kind
from adapt.recipes.adapter_training import Method
from adapt.recipes.experiment import Experiment
from adapt.recipes.extraction import Extraction
from adapt.recipes.passes import Passes
from adapt.recipes.run_folder import RunFolder
from adapt.recipes.scratch import Scratch

# What the imports made lives on anyway, and each pass's garbage collection would walk all of it.
gc.freeze()
_LABELS = "name", "enroll_rounds"  # The keys of a method's config that its class does not take.


def build_method(config: DictConfig) -> Method | None:
    def unnamed(value: Any) -> Any:
        """A method's config may hold those of other methods, each with its name."""
        if not isinstance(value, dict):
            return value
        return {key: unnamed(inner) for key, inner in value.items() if key not in _LABELS}

    if not (settings := unnamed(plain(config.adapt))):
        return None
    adapter = build_plain(settings)
    warps = plain(config.warps) if isinstance(config.warps, ListConfig) else [config.warps]
    learning = build(config.learn) if config.learn.criterion else None
    return Method(config.adapt.name, adapter, settings, warps, learning)


def build_experiment(config: DictConfig) -> Experiment:
    require_kind(int, seed=config.seed)
    features, corpus = config.features, build(config.data, "name", "tuned")
    train_noise, test_noise = (
        build(node, talkers=lambda: corpus.train) for node in (config.train_noise, config.noise)
    )
    return Experiment(
        corpus,
        Extraction(build(features.extractor), build(features.cmvn), plain(features), train_noise),
        [build(config.model[name]) for name in config.model.stages],
        RunFolder(run := as_path(config.run)),
        build_passes(config, run),
        config.seed,
        test_noise,
    )


def build_passes(config: DictConfig, folder: Path) -> Passes:
    """Batches wait under `folder` between passes."""
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)  # It greets in every pass.

    def make_trainer(**options: object) -> Any:
        return instantiate(config.trainer, _convert_="all", _partial_=True)(**options)

    return Passes(make_trainer, Scratch(folder))
