"""A pretrained network and a method for it, from the stages of a run to a recogniser."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapt.data.utterance import describe_audio
from adapt.errors import AdaptError
from adapt.formats.checkpoint import PRIOR_FILE, Checkpoint, save_checkpoint, stage_id
from adapt.neural.methods.interface import NetworkAdapter
from adapt.neural.methods.map import Map
from adapt.neural.methods.mean_voice import MeanVoice
from adapt.neural.methods.priors import map_in
from adapt.neural.methods.subspace import Subspace, map_of
from adapt.neural.source import CURVATURE, SPACE, NetworkSource
from adapt.neural.speakers.space import SpeakerSpace
from adapt.recipes.engine import processes
from adapt.recipes.neural.corpus_clips import CorpusClips
from adapt.recipes.neural.curvature_stage import CurvatureStage
from adapt.recipes.neural.learning_stage import Learning, LearningStage
from adapt.recipes.neural.recogniser import NetworkRecogniser, Safeguards
from adapt.recipes.neural.voice_stage import VoiceStage
from adapt.recipes.recognition.recipe import Recipe, Workspace
from adapt.settings import Decoding

log = logging.getLogger(__name__)


@dataclass
class NetworkRecipe(Recipe):
    """It enrols each speaker with a `method` that needs no training, or with none."""

    workspace: Workspace
    source: NetworkSource
    language: str | None
    decoding: Decoding
    safeguards: Safeguards
    method: NetworkAdapter | None
    method_name: str

    def load(self, *, train: bool) -> None:
        self.network = self.source.load(
            self.language, copies=self.method.copies if self.method else 1
        )
        self.network.precision = "auto"  # Its enrolment is that of `adapt.load`'s default.

    def recogniser(self) -> NetworkRecogniser:
        parts = self.source, self.network, self.method, self.decoding
        return NetworkRecogniser(*parts, self.workspace.seed, self.safeguards)

    def inputs_id(self) -> str:
        test, noise = self.workspace.corpus.test, self.workspace.test_noise
        speech = describe_audio(test), [utterance.words for utterance in test]
        return stage_id("inputs", self.source.id, *speech, noise.active and noise.describe())


@dataclass
class VoiceRecipe(NetworkRecipe):
    """It trains a mean voice on the corpus."""

    method: MeanVoice
    settings: Mapping[str, Any]

    def load(self, *, train: bool) -> None:
        self.network = self.source.load(self.language, copies=self.method.copies if train else 2)
        parts = self.workspace, self.network, self.source.id, self.method, self.settings
        self.stage = VoiceStage(*parts)
        voice = self.stage.load(train=train)
        self.method.keep(voice.tensors, self.network.tunable())
        self.network.language = voice.details["language"]

    def inputs_id(self) -> str:
        return stage_id("inputs", super().inputs_id(), self.stage.id)

    def write_prior(self, out: Path) -> Path:
        if not processes.rank():
            details: dict[str, Any] = {"method": self.method_name, "settings": self.settings}
            details["language"] = self.network.language
            save_checkpoint(out / PRIOR_FILE, self.source.prior_of(self.method.weights, details))
        return out / PRIOR_FILE


@dataclass
class PriorRecipe(NetworkRecipe):
    """It trains what the method needs and the start lacks: terms, and then a curvature.

    Terms are trained with a mean voice, which is then the unadapted model. `learning` trains them
    further, through the enrolment.
    """

    method: Subspace | Map
    settings: Mapping[str, Any]
    learning: Learning | None = None

    def load(self, *, train: bool) -> None:
        method, self.stage_ids = self.method, list[str]()
        if isinstance(method, Map) and not self.source.voice:
            raise AdaptError("adapt=map goes on from a mean voice: name its prior in model.prior")
        if trains_voice := isinstance(method, Subspace) and not method.adopt(self.source.space()):
            self._load_voice(train=train)
        elif isinstance(method, Subspace):
            log.info("The terms and iVectors are those of %s", self.source.prior)
        super().load(train=train)
        if self.learning:
            assert isinstance(method, Subspace)
            stage = LearningStage(self._clips(), method, self.learning)
            method.space.load_state_dict(stage.load(train=train).tensors)
            self.stage_ids.append(stage.id)
        if (step := map_of(method)) and not step.adopt(map_in(self.source)):
            self._load_curvature(step, train=train)
        self.is_new = trains_voice or bool(self.stage_ids)

    def inputs_id(self) -> str:
        of_test = super().inputs_id()
        return stage_id("inputs", of_test, *self.stage_ids) if self.stage_ids else of_test

    def write_prior(self, out: Path) -> Path | None:
        assert self.source.voice is not None
        if not self.is_new:
            log.info("No prior is written, since %s holds all that is needed", self.source.prior)
            return None
        tensors, details = self.source.weights, dict(self.source.voice.details)
        space = self.method.space if isinstance(self.method, Subspace) else self.source.space()
        if space is not None:
            self._check_what_is_kept(space, out / PRIOR_FILE)
            tensors |= space.state_dict(prefix=SPACE)
            details["space"] = space.describe()
        if (step := map_of(self.method) or map_in(self.source)) and step.curvature:
            tensors |= step.curvature.state_dict(prefix=CURVATURE)
            details["map"] = step.describe()
        details |= {"method": self.method_name, "settings": self.settings}
        if not processes.rank():
            save_checkpoint(out / PRIOR_FILE, Checkpoint(tensors, details))
        return out / PRIOR_FILE

    def _clips(self) -> CorpusClips:
        return CorpusClips.of(self.workspace, self.network, self.source.id)

    def _check_what_is_kept(self, space: SpeakerSpace, path: Path) -> None:
        if (whole := self.source.space()) and space.part(whole) is None:
            lacks = (
                f"holds only the parts of {self.source.prior} that adapt={self.method_name} uses"
            )
            if self.source.prior and path.resolve() == self.source.prior.resolve():
                raise AdaptError(f"the new prior {lacks}, so it needs another `out`")
            log.warning("The new prior %s", lacks)

    def _load_curvature(self, step: Map, *, train: bool) -> None:
        try:
            stage = CurvatureStage(self._clips(), step)
        except AdaptError as error:
            if not isinstance(self.method, Subspace):
                raise
            log.warning("The prior has no curvature, so `map` is left out: %s", error)
            self.method.map = None
        else:
            step.curvature = stage.load(train=train)
            self.stage_ids.append(stage.id)

    def _load_voice(self, *, train: bool) -> None:
        method = self.method
        assert isinstance(method, Subspace)
        run, voice = self.workspace.run, method.training_settings.voice
        network = self.source.load(self.language, copies=voice.copies if train else 2)
        of_training = {key: self.settings[key] for key in ("terms", "ivectors", "training")}
        of_training["training"] = dict(of_training["training"])
        of_training |= of_training["training"].pop("voice") | {"words": method.reads_words}
        stage = VoiceStage(self.workspace, network, self.source.id, voice, of_training, method)

        def prior() -> Checkpoint:
            trained, start = stage.load(train=train), network.tunable()
            space = {SPACE + name: value for name, value in trained.under(SPACE).items()}
            details = trained.details | {"space": method.space.describe()}
            if method.space.centred:  # Here the terms are the whole change.
                scales = {n: voice.strength * x for n, x in space.items() if n.endswith(".scale")}
                return self.source.prior_of(self.source.weights | space | scales, details)
            voice.keep({name: trained.tensors[name] for name in start}, start)
            return self.source.prior_of(voice.weights | space, details)

        run.get(prior_id := stage_id("prior", stage.id, voice.strength), prior)
        self.source = NetworkSource(self.source.name, run.file(prior_id))
        method.adopt(self.source.space())
