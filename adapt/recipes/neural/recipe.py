"""A pretrained network and a method for it, from the stages of a run to a recogniser."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adapt.data.utterance import describe_audio
from adapt.formats.checkpoint import Checkpoint, save_checkpoint
from adapt.neural.core.network import Decoding
from adapt.neural.methods import MeanVoice, Subspace
from adapt.neural.methods.interface import NetworkAdapter
from adapt.recipes.engine import processes
from adapt.recipes.engine.run_folder import stage_id
from adapt.recipes.neural.opening import SPACE, Start
from adapt.recipes.neural.recogniser import NetworkRecogniser
from adapt.recipes.neural.voice_stage import VoiceStage
from adapt.recipes.recognition.recipe import PRIOR_FILE, Recipe, Workspace


@dataclass
class NetworkRecipe(Recipe):
    """It enrols each speaker with a `method` that needs no training, or with none."""

    workspace: Workspace
    start: Start
    language: str | None
    decoding: Decoding
    method: NetworkAdapter | None
    method_name: str

    def load(self, *, train: bool) -> None:
        copies = self.method.copies if self.method else 1
        self.network = self.start.load(self.language, copies=copies)

    def recogniser(self) -> NetworkRecogniser:
        parts = self.start, self.network, self.method, self.method_name, self.decoding
        return NetworkRecogniser(*parts, self.workspace.seed)

    def inputs_id(self) -> str:
        test, noise = self.workspace.corpus.test, self.workspace.test_noise
        speech = describe_audio(test), [utterance.words for utterance in test]
        return stage_id("inputs", self.start.id, *speech, noise.active and noise.describe())


@dataclass
class VoiceRecipe(NetworkRecipe):
    """It trains a mean voice on the corpus."""

    method: MeanVoice
    settings: Mapping[str, Any]

    def load(self, *, train: bool) -> None:
        self.network = self.start.load(self.language, copies=self.method.copies if train else 2)
        parts = self.workspace, self.network, self.start.id, self.method, self.settings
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
            save_checkpoint(out / PRIOR_FILE, self.start.prior_of(self.method.weights, details))
        return out / PRIOR_FILE


@dataclass
class SubspaceRecipe(NetworkRecipe):
    """It trains a mean voice with the method's terms in place. That is also the unadapted model."""

    method: Subspace
    settings: Mapping[str, Any]

    def load(self, *, train: bool) -> None:
        run, voice = self.workspace.run, self.method.training_settings.voice
        network = self.start.load(self.language, copies=voice.copies if train else 2)
        of_training = {key: self.settings[key] for key in ("terms", "ivectors", "training")}
        of_training["training"] = dict(of_training["training"])
        of_training |= of_training["training"].pop("voice") | {"words": self.method.reads_words}
        stage = VoiceStage(self.workspace, network, self.start.id, voice, of_training, self.method)

        def prior() -> Checkpoint:
            trained, start = stage.load(train=train), network.tunable()
            voice.keep({name: trained.tensors[name] for name in start}, start)
            space = {SPACE + name: value for name, value in trained.under(SPACE).items()}
            details = trained.details | {"space": self.method.space.describe()}
            return self.start.prior_of(voice.weights | space, details)

        run.get(prior_id := stage_id("prior", stage.id, voice.strength), prior)
        self.start = Start(self.start.source, run.file(prior_id))
        self.method.adopt(self.start.space())
        super().load(train=train)

    def write_prior(self, out: Path) -> Path:
        assert self.start.voice is not None
        if not processes.rank():
            details = self.start.voice.details | {"space": self.method.space.describe()}
            details |= {"method": self.method_name, "settings": self.settings}
            save_checkpoint(out / PRIOR_FILE, Checkpoint(self.start.voice.tensors, details))
        return out / PRIOR_FILE
