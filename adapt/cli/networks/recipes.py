"""From a composed config to the recipe of a run with a pretrained network."""

from dataclasses import fields

from omegaconf import DictConfig

from adapt.cli.networks.settings import decoding_of, frontend_step, language_of, method_of
from adapt.cli.objects import build, build_plain, method_settings, optional_path
from adapt.errors import AdaptError, require_kind
from adapt.neural.methods.interface import NetworkAdapter
from adapt.neural.methods.map import Map
from adapt.neural.methods.mean_voice import MeanVoice
from adapt.neural.methods.priors import on_prior
from adapt.neural.methods.subspace import Subspace
from adapt.neural.source import NetworkSource
from adapt.recipes.neural.frontend_recipe import FrontendRecipe
from adapt.recipes.neural.learning_stage import Learning
from adapt.recipes.neural.recipe import NetworkRecipe, PriorRecipe, VoiceRecipe
from adapt.recipes.neural.recogniser import Safeguards
from adapt.recipes.recognition.recipe import Recipe, Workspace


def network_recipe(config: DictConfig, workspace: Workspace, kind: str | None) -> Recipe:
    model, step = config.model, frontend_step(config)
    source = NetworkSource(str(model.source), optional_path(model.prior))
    if kind not in (None, source.family.kind):
        raise AdaptError(
            f"{source.name} is a model for model={source.family.kind}, not model={model.name}"
        )
    method = None if step else method_of(config, source.family)
    method = method and on_prior(method, source)
    learning, language = _learning(config, method), language_of(model.language)
    safeguards = Safeguards(**{key: model[key] for key in Safeguards._fields if key in model})
    require_kind(bool, **safeguards._asdict())
    parts = workspace, source, language or workspace.corpus.language, decoding_of(model), safeguards
    if step:
        settings = method_settings(config.adapt)
        inner = {key: build_plain(x) for key, x in settings.items() if isinstance(x, dict)}
        arguments = {key: x for key, x in settings.items() if key != "_target_"} | inner
        if step == "reconstruct":  # A frontend would take a missing one for its default.
            arguments.setdefault("estimator", None)
        return FrontendRecipe(*parts, None, config.adapt.name, step, settings, arguments)
    if isinstance(method, MeanVoice):
        return VoiceRecipe(*parts, method, config.adapt.name, method_settings(config.adapt))
    if isinstance(method, Subspace | Map):
        settings = method_settings(config.adapt)
        return PriorRecipe(*parts, method, config.adapt.name, settings, learning)
    return NetworkRecipe(*parts, method, config.adapt.name)


def _learning(config: DictConfig, method: NetworkAdapter | None) -> Learning | None:
    """The other keys of `learn` are for lattices."""
    if not config.learn.criterion:
        return None
    if not isinstance(method, Subspace):
        raise AdaptError(f"adapt={config.adapt.name} has no bases for `learn` to train")
    checked = build(config.learn)
    return Learning(**{field.name: getattr(checked, field.name) for field in fields(Learning)})
