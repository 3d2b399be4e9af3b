"""From a composed config to a pretrained network: in a run, and as the `source` of a command."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from adapt.cli.default_method import network_forms
from adapt.cli.objects import build, build_plain, method_settings, optional_path, require_kind
from adapt.cli.sources import Source
from adapt.data.utterance import Utterance
from adapt.errors import AdaptError, require_at_most, require_choice, require_positive
from adapt.frontend import Frontend
from adapt.methods.core.interfaces import Reads
from adapt.neural.core.changes import Changes
from adapt.neural.core.network import OWN_USE, USUAL_BEAMS, Decoding
from adapt.neural.methods import Map, MeanVoice, Subspace
from adapt.neural.methods.interface import NetworkAdapter
from adapt.neural.methods.subspace import map_of
from adapt.recipes.neural.cleaning import CleanedRecogniser
from adapt.recipes.neural.frontend_recipe import FrontendRecipe
from adapt.recipes.neural.learning_stage import Learning
from adapt.recipes.neural.opening import Start
from adapt.recipes.neural.proof import Proof
from adapt.recipes.neural.recipe import NetworkRecipe, PriorRecipe, VoiceRecipe
from adapt.recipes.neural.recogniser import NetworkRecogniser
from adapt.recipes.neural.saving import FORMATS, save_network
from adapt.recipes.recognition.recipe import Recipe, Workspace

log = logging.getLogger(__name__)
_MOST_BEAMS = 64
_FRONTEND_STEPS = {"adapt.methods.Reconstruction": "reconstruct", "adapt.methods.Mvn": "mvn"}


def network_recipe(config: DictConfig, workspace: Workspace, kind: str) -> Recipe:
    step = _frontend_step(config)
    model, method = config.model, None if step else _method(config, kind)
    learning = _learning(config, method)
    if (start := Start(str(model.source), optional_path(model.prior))).kind != kind:
        raise AdaptError(
            f"{start.source} is a model for model={start.kind}, not model={model.name}"
        )
    language = _language(model.language) or workspace.corpus.language
    parts = workspace, start, language, _decoding(model, start, method)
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


class NetworkSource(Source):
    def __init__(self, config: DictConfig) -> None:
        self.config, self.start = config, Start(str(config.source), optional_path(config.prior))
        self.folder, self.language = self.start.place, _language(config.language)

    def choose_method(self) -> bool:
        require_choice("format", self.config.format, FORMATS)
        if self.config.format == "peft" and (self.start.voice or self.start.adapter):
            raise AdaptError(
                "a PEFT adapter needs a whole model to stand on: write that first, with "
                "adapt=none and without format, and then name it as the source"
            )
        self.method = _method(self.config, self.start.kind)
        method, start, name = self.method, self.start, self.config.adapt.name
        lacks_terms = isinstance(method, Subspace) and not method.adopt(start.space())
        if lacks_terms or ((step := map_of(method)) and not step.adopt(start.map())):
            given = f" model.prior={start.prior or 'MEAN_VOICE'}" * (not lacks_terms)
            command = f"adapt-train data=... model={start.kind} model.source={start.source}{given}"
            advice = f"Train one with\n  {command} adapt={name} out=PRIOR"
            if lacks_terms or not isinstance(method, Subspace):
                needed = "its bases" if lacks_terms else "a curvature"
                raise AdaptError(f"adapt={name} needs a prior that holds {needed}. {advice}")
            log.warning("The prior has no curvature, so `map` is left out. %s", advice)
            method.map = None
        return self.method is not None and self.method.enrols

    def write_mean_voice(self, out: Path) -> None:
        if not (self.start.voice or self.start.adapter):
            raise AdaptError("this `adapt` writes the mean voice of a prior, and there is none")
        network = self.start.load(self.language, copies=2)
        report = {"method": "none", "language": network.language}
        save_network(out, self.start, network, Changes(), report, self.config.format)

    def enroller(
        self, utterances: Sequence[Utterance]
    ) -> tuple[NetworkRecogniser, list[Utterance]]:
        assert self.method is not None
        network = self.start.load(self.language, copies=self.method.copies)
        parts = self.start, network, self.method, self.config.adapt.name, OWN_USE
        return NetworkRecogniser(*parts, for_a_user=True, format=self.config.format), list(
            utterances
        )

    def transcriber(self) -> NetworkRecogniser:
        network = self.start.load(self.language, copies=1)
        decoding = _decoding(self.config, self.start, None)
        parts = self.start, network, None, "none", decoding
        if folder := optional_path(self.config.get("frontend")):
            return CleanedRecogniser(*parts, for_a_user=True, frontend=Frontend.load(folder))
        return NetworkRecogniser(*parts)

    def summary(self, report: Mapping[str, Any]) -> str:
        if report["proof"] is None and (report["fallback"] or not report["seconds"]):
            return "The model is kept as it was."
        if report["proof"] is None:
            return f"Enrolled on {report['seconds']:.0f} s of audio, whose words were not read."
        return f"Enrolled on {report['seconds']:.0f} s of audio. {Proof(**report['proof'])}"


def _frontend_step(config: DictConfig) -> str | None:
    """The method's name in a frontend, if it is one that goes before a network."""
    if config.adapt.get("_target_") not in _FRONTEND_STEPS:
        return None
    if Reads.LOCAL_SNR in build_plain(method_settings(config.adapt)).reads:
        raise AdaptError("adapt.mask=oracle is for GMM-HMMs")
    return _FRONTEND_STEPS[config.adapt._target_]


def _method(config: DictConfig, kind: str) -> NetworkAdapter | None:
    if not (settings := method_settings(config.adapt)):
        return None
    if not isinstance(method := build_plain(settings), NetworkAdapter):
        usual = "tune" if kind == "whisper" else "tune_ctc, suta"
        if _frontend_step(config):
            raise AdaptError(
                f"adapt={config.adapt.name} goes before a network, and changes no weights. Train "
                "it with adapt-train, write it with adapt-export, and name that folder as the "
                "`frontend` of adapt-transcribe"
            )
        if (name := config.adapt.name) in network_forms():
            raise AdaptError(f"for a network, name this method as adapt=network/{name}")
        raise AdaptError(
            f"adapt={config.adapt.name} is for GMM-HMMs; use {usual}, mean_voice or none"
        )
    method.check(kind)
    return method


def _learning(config: DictConfig, method: NetworkAdapter | None) -> Learning | None:
    """The other keys of `learn` are for lattices."""
    if not config.learn.criterion:
        return None
    if not isinstance(method, Subspace):
        raise AdaptError(f"adapt={config.adapt.name} has no bases for `learn` to train")
    checked = build(config.learn)
    return Learning(**{field.name: getattr(checked, field.name) for field in fields(Learning)})


def _language(value: object) -> str | None:
    """A config file reads Norwegian's code, no, as false."""
    return None if value is None else "no" if value is False else str(value)


def _decoding(node: DictConfig, start: Start, method: NetworkAdapter | None) -> Decoding:
    """A CTC model's config has none of these settings."""
    fast, guard, beams = node.get("fast", False), node.get("guard", False), node.get("beams", 1)
    if beams is None:
        beams = USUAL_BEAMS if start.is_adapted or isinstance(method, MeanVoice | Subspace) else 1
    require_kind(bool, fast=fast, guard=guard)
    require_kind(int, beams=beams)
    require_positive(beams=beams)
    require_at_most(_MOST_BEAMS, beams=beams)
    return Decoding(bool(fast), bool(guard), int(beams))
