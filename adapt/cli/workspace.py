"""From a composed config to the objects that do not depend on its model."""

import gc
import logging
import warnings
from pathlib import Path
from typing import Any

from hydra.utils import instantiate
from omegaconf import DictConfig

from adapt.cli.objects import as_path, build, build_corpus
from adapt.devices import has_usable_gpu
from adapt.errors import require_kind
from adapt.recipes.engine.memory import keep_freed_memory
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.engine.scratch import Scratch
from adapt.recipes.recognition.recipe import Workspace

# What the imports made lives on anyway, and each pass's garbage collection would walk all of it.
gc.freeze()
keep_freed_memory()


def build_workspace(config: DictConfig) -> Workspace:
    require_kind(int, seed=config.seed)
    corpus, run = build_corpus(config.data), as_path(config.run)
    noises = (
        build(node, talkers=lambda: corpus.train) for node in (config.train_noise, config.noise)
    )
    passes = build_passes(config, run)
    return Workspace(corpus, RunFolder(run, curves=passes.curves), passes, config.seed, *noises)


def build_passes(config: DictConfig, folder: Path) -> Passes:
    """Batches wait under `folder` between passes."""
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)  # It greets in every pass.
    # Lightning would choose a card that torch cannot use, or Apple's GPU, which has no float64.
    takes_cpu = config.trainer.get("accelerator", "auto") == "auto" and not has_usable_gpu()

    def make_trainer(**options: object) -> Any:
        if takes_cpu:
            options["accelerator"] = "cpu"
            warnings.filterwarnings("ignore", "GPU available but not used")
        return instantiate(config.trainer, _convert_="all", _partial_=True)(**options)

    return Passes(make_trainer, Scratch(folder))
