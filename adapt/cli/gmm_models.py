"""The GMM-HMMs that a config can name: one that the run trains, Kaldi's and Sphinx's."""

from dataclasses import replace
from typing import Any

from omegaconf import DictConfig, ListConfig

from adapt.cli.models import ModelKind, model_kind
from adapt.cli.objects import (
    as_path,
    build,
    build_plain,
    method_settings,
    optional_path,
    plain,
    require_kind,
)
from adapt.cli.sweeps import in_sweep
from adapt.cli.workspace import build_workspace
from adapt.errors import AdaptError, require_non_negative
from adapt.formats.model_folders import open_model
from adapt.methods.combine.in_streams import InStreams
from adapt.neural.methods.interface import NetworkAdapter
from adapt.recipes.foreign.experiment import ImportedExperiment, foreign_extraction
from adapt.recipes.foreign.recipe import ForeignRecipe
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.features import Extraction
from adapt.recipes.gmm.recogniser import Search
from adapt.recipes.learning.method_stage import Method
from adapt.recipes.learning.recipe import GmmRecipe
from adapt.recipes.recognition.recipe import Workspace


class TrainedGmm(ModelKind):
    """The stages in `model.stages`, on the run's corpus."""

    needs_lexicon = True

    def recipe(self, config: DictConfig, workspace: Workspace) -> GmmRecipe:
        experiment = self.experiment(config, workspace)
        return GmmRecipe(experiment, build_method(config), build_search(config))

    def experiment(self, config: DictConfig, workspace: Workspace) -> Experiment:
        features, model = config.features, config.model
        modules = build(features.extractor), build(features.cmvn)
        extraction = Extraction(
            *modules,
            plain(features),
            workspace.train_noise,
            keeps_silence=lambda: experiment.learnt_digital_silence,
        )
        stages = [build(model[name]) for name in model.stages]
        experiment: Experiment = Experiment(**vars(workspace), extraction=extraction, stages=stages)
        return experiment


class KaldiGmm(ModelKind):
    """The model in `model.folder`."""

    needs_lexicon = True
    toolkit = "kaldi"

    def recipe(self, config: DictConfig, workspace: Workspace) -> ForeignRecipe:
        experiment = self.experiment(config, workspace)
        method = build_method(config, split=experiment.source.split)
        return ForeignRecipe(experiment, method, build_search(config))

    def experiment(self, config: DictConfig, workspace: Workspace) -> ImportedExperiment:
        model, corpus = config.model, workspace.corpus
        paths = (optional_path(model.get(name)) for name in ("graph", "mfcc"))
        if (source := open_model(as_path(model.folder), *paths)).toolkit != self.toolkit:
            raise AdaptError(f"{source.folder} is not a model for model={model.name}")
        if corpus.lacks_lexicon and (lexicon := source.own_lexicon()):
            corpus.lexicon = lexicon
        return ImportedExperiment(
            **vars(workspace),
            extraction=replace(foreign_extraction(source), noise=workspace.train_noise),
            stages=[],
            source=source,
            mean_voice=build(model.mean_voice) if model.get("mean_voice") else None,
            use_own_graph=config.data.lm is None and config.data.get("lm_text") is None,
        )


class SphinxGmm(KaldiGmm):
    toolkit = "sphinx"


def build_experiment(config: DictConfig) -> Experiment:
    """The config's GMM-HMM without a method, for programs that work with its parts."""
    return gmm_experiment(config, build_workspace(config))


def gmm_experiment(config: DictConfig, workspace: Workspace) -> Experiment:
    if not isinstance(kind := model_kind(config), TrainedGmm | KaldiGmm):
        raise AdaptError(f"this needs a GMM-HMM, and model={config.model.name} is not one")
    return kind.experiment(config, workspace)


def build_search(config: DictConfig) -> Search:
    penalty, lattice_beam = config.decode.word_penalty, config.decode.get("lattice_beam")
    rescoring_beam = config.decode.get("rescoring_beam")
    require_kind(float, word_penalty=penalty, lattice_beam=lattice_beam or 0)
    require_non_negative(rescoring_beam=rescoring_beam or 0)
    decoder = build(config.decode, "word_penalty", "lattice_beam", "rescoring_beam")
    return Search(decoder, float(penalty), lattice_beam, rescoring_beam)


def build_method(config: DictConfig, *, split: bool = False) -> Method | None:
    """The method as a run trains it."""
    if (method := build_untrained_method(config, split=split)) is None:
        return None
    warps = plain(config.warps) if isinstance(config.warps, ListConfig) else [config.warps]
    learning = build(config.learn) if config.learn.criterion else None
    if learning and split:
        raise AdaptError("`learn` does not support a Sphinx model")
    return replace(method, warps=warps, learning=learning, in_sweep=in_sweep())


def build_untrained_method(config: DictConfig, *, split: bool) -> Method | None:
    """A model that is `split` into streams takes no transform, so those in a series are dropped."""

    def without_series(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if value.get("_target_") == "adapt.methods.Series":
            return without_series(value["second"])
        return {key: without_series(inner) for key, inner in value.items()}

    if not (settings := method_settings(config.adapt)):
        return None
    settings = without_series(settings) if split else settings
    if isinstance(adapter := build_plain(settings), NetworkAdapter):
        raise AdaptError(f"adapt={config.adapt.name} is for model=whisper or model=ctc")
    return Method(config.adapt.name, InStreams(adapter) if split else adapter, settings)
