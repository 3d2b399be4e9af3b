"""From a composed config to objects."""

import gc
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import instantiate
from omegaconf import DictConfig, ListConfig

from adapt.cli.objects import as_path, build, build_plain, optional_path, plain, require_kind
from adapt.cli.sweeps import in_sweep
from adapt.errors import AdaptError
from adapt.formats.model_folders import open_model
from adapt.formats.sphinx.model import SphinxModel
from adapt.methods.combine.in_streams import InStreams
from adapt.recipes.engine.memory import keep_freed_memory
from adapt.recipes.engine.passes import Passes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.engine.scratch import Scratch
from adapt.recipes.foreign.experiment import ImportedExperiment, foreign_extraction
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.features import Extraction
from adapt.recipes.learning.method_stage import Method

# What the imports made lives on anyway, and each pass's garbage collection would walk all of it.
gc.freeze()
keep_freed_memory()
_LABELS = "name", "enroll_rounds"  # The keys of a method's config that its class does not take.


def build_method(config: DictConfig, *, split: bool | None = None) -> Method | None:
    """A model that is `split` into streams takes no transform, so those in a series are dropped."""
    split = config.model.name == "sphinx" if split is None else split

    def arguments(value: Any) -> Any:
        """A method's config may hold those of other methods, each with its name."""
        if not isinstance(value, dict):
            return value
        if split and value.get("_target_") == "adapt.methods.Series":
            return arguments(value["second"])
        return {key: arguments(inner) for key, inner in value.items() if key not in _LABELS}

    if not (settings := arguments(plain(config.adapt))):
        return None
    adapter = InStreams(build_plain(settings)) if split else build_plain(settings)
    if "warps" not in config:  # The command trains nothing.
        return Method(config.adapt.name, adapter, settings)
    warps = plain(config.warps) if isinstance(config.warps, ListConfig) else [config.warps]
    learning = build(config.learn) if config.learn.criterion else None
    if learning and split:
        raise AdaptError("`learn` does not support a Sphinx model")
    return Method(config.adapt.name, adapter, settings, warps, learning, in_sweep())


def build_experiment(config: DictConfig) -> Experiment:
    require_kind(int, seed=config.seed)
    features, corpus = config.features, build(config.data, "name", "tuned")
    train_noise, test_noise = (
        build(node, talkers=lambda: corpus.train) for node in (config.train_noise, config.noise)
    )
    run = as_path(config.run)
    rest = RunFolder(run), build_passes(config, run), config.seed, test_noise
    if "folder" not in (model := config.model):
        modules = build(features.extractor), build(features.cmvn)
        extraction = Extraction(*modules, plain(features), train_noise)
        return Experiment(corpus, extraction, [build(model[name]) for name in model.stages], *rest)

    paths = (optional_path(model.get(name)) for name in ("graph", "mfcc"))
    source = open_model(as_path(model.folder), *paths)
    if isinstance(source, SphinxModel) != (model.name == "sphinx"):
        raise AdaptError(f"{source.folder} is not a model for model={model.name}")
    if corpus.lacks_lexicon and (lexicon := source.own_lexicon()):
        corpus.lexicon = lexicon
    return ImportedExperiment(
        corpus,
        replace(foreign_extraction(source), noise=train_noise),
        [],
        *rest,
        source=source,
        mean_voice=build(model.mean_voice) if model.get("mean_voice") else None,
        use_own_graph=config.data.lm is None,
    )


def build_passes(config: DictConfig, folder: Path) -> Passes:
    """Batches wait under `folder` between passes."""
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)  # It greets in every pass.

    def make_trainer(**options: object) -> Any:
        return instantiate(config.trainer, _convert_="all", _partial_=True)(**options)

    def make_logger(name: str) -> Any:
        try:
            return instantiate(config.logger, name=name)
        except InstantiationException as error:
            raise AdaptError(f"logger: {error.__cause__ or error}") from None

    if logged := bool(config.get("logger")):
        make_logger("trial")  # A missing library should not wait for the first training.
    return Passes(make_trainer, Scratch(folder), make_logger if logged else None)
