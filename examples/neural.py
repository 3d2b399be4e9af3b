"""Does the frontend help a neural acoustic model? Train one, and decode it with our search.

python -m examples.neural -m data=speechocean data.root=DIR inputs=plain,frozen,tuned
"""

import hashlib
import random
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
import torch
from omegaconf import DictConfig
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from adapt import Frontend
from adapt.cli.commands import user_facing
from adapt.cli.config_folder import CONFIGS
from adapt.cli.gmm_models import build_search, gmm_experiment
from adapt.cli.jobs import Job
from adapt.cli.models import ModelKind
from adapt.cli.objects import plain
from adapt.cli.sweeps import as_job
from adapt.data.batching import by_speaker
from adapt.errors import require_choice
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.frontend import FrontendState
from adapt.frontend.storage import FILE
from adapt.recipes.engine.run_folder import digest
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.graphs import search_graph
from adapt.recipes.gmm.recogniser import Search
from adapt.recipes.gmm.system import System
from adapt.recipes.learning.recipe import GmmRecipe
from adapt.recipes.recognition.recipe import Recipe, Workspace
from examples.inputs import features_of, frontend_folder, waveform
from examples.network import UNALIGNED, Batch, NeuralModel
from examples.recogniser import NetworkRecogniser

UTTERANCES_A_BATCH = 8


@hydra.main(str(CONFIGS), "neural", version_base="1.3")
def main(config: DictConfig) -> float | None:
    def run() -> float | None:
        with user_facing():
            require_choice("inputs", config.inputs, ("plain", "frozen", "tuned"))
            if not config.pool and config.enroll.name == "speaker":
                config.enroll.update(_target_="adapt.data.UtteranceEnrollment", name="utterance")
            if config.inputs == "plain" or config.frontend or config.steps is not None:
                # The run's own method takes no part, so the results must not bear its name.
                config.adapt.name = "plain" if config.inputs == "plain" else "frontend"
            return Job(config, NetworkKind()).train(test=True)

    return as_job(run)


class NetworkKind(ModelKind):
    def recipe(self, config: DictConfig, workspace: Workspace) -> Recipe:
        return NetworkRecipe(gmm_experiment(config, workspace), build_search(config), config)


@dataclass
class NetworkRecipe(Recipe):
    experiment: Experiment  # of the GMM-HMM that gives the states, their alignment and the graph
    search: Search
    config: DictConfig

    def load(self, *, train: bool) -> None:
        """This example has no command that only evaluates, so it always trains what is missing."""
        self.system = self.experiment.train()
        folder = frontend_folder(self.experiment, self.system, self.config)
        self.model = trained_network(self.experiment, self.system, folder, self.config).eval()

    def recogniser(self) -> NetworkRecogniser:
        penalty, spelling = self.search.word_penalty, self.experiment.corpus.spelling
        name, graph = search_graph(self.experiment, self.system, penalty)
        return NetworkRecogniser(self.model, graph, self.search.decoder, spelling, (name, penalty))

    def inputs_id(self) -> str:
        speech_and_graph = GmmRecipe(self.experiment, None, self.search).inputs_id()
        return stage_id("inputs", speech_and_graph, digest(self.model.state_dict().values()))


def trained_network(
    experiment: Experiment, system: System, folder: Path, config: DictConfig
) -> NeuralModel:
    settings, frontend = plain(config.network), Frontend.load(folder)
    seed, tuned = settings.pop("seed"), config.inputs == "tuned"
    settings["tuned_epochs"] *= tuned
    frontend_digest = hashlib.sha256((folder / FILE).read_bytes()).hexdigest()
    inputs = experiment.training_id, frontend_digest, config.pool
    torch.manual_seed(seed)
    aligned = {
        utterance: states
        for batch in experiment.aligned_training(system)
        for utterance, states in zip(
            batch.speech.utterances,
            batch.speech.split(batch.states.where(batch.aligned, UNALIGNED)),
            strict=True,
        )
        if (states != UNALIGNED).any()
    }
    every = torch.cat(list(aligned.values()))
    model = NeuralModel(frontend, every.bincount(minlength=len(system.model.silent)), **settings)

    def extract() -> Checkpoint:
        features, estimates = features_of(frontend, list(aligned), config.pool)
        return Checkpoint({"frames": torch.cat(features), **estimates})

    def train() -> Checkpoint:
        found = dict(experiment.run.get(stage_id("inputs", *inputs), extract).tensors)
        features = found.pop("frames").split([len(states) for states in aligned.values()])
        if config.pool:
            model.speakers = FrontendState(tuple(by_speaker(list(aligned))), found)
        audio = [waveform(u, frontend) if tuned else torch.empty(0) for u in aligned]
        speakers = [utterance.speaker for utterance in aligned]
        batches = Shuffled(
            list(zip(audio, features, aligned.values(), speakers, strict=True)), seed
        )
        experiment.passes.fit("network", model, batches, settings["epochs"])
        return Checkpoint(model.state_dict())

    stored = experiment.run.get(stage_id("network", *inputs, settings, seed), train)
    model.load_state_dict(stored.tensors)
    return model


class Shuffled(Sequence[Batch]):
    """Batches of about one length, drawn anew when an epoch starts."""

    def __init__(self, examples: list[tuple[Tensor, Tensor, Tensor, str]], seed: int) -> None:
        self.examples, self.random = examples, random.Random(seed)
        self.last = len(self)

    def __len__(self) -> int:
        return -(-len(self.examples) // UTTERANCES_A_BATCH)

    def __getitem__(self, index: Any) -> Any:
        if index <= self.last:
            self.examples.sort(key=lambda example: len(example[1]) + 20 * self.random.random())
            self.order = self.random.sample(range(len(self)), len(self))
        self.last = index
        start = self.order[index] * UTTERANCES_A_BATCH
        audio, features, states, speakers = map(
            list, zip(*self.examples[start:][:UTTERANCES_A_BATCH], strict=True)
        )
        samples, labels = torch.tensor(list(map(len, audio))), pad_sequence(states, True, UNALIGNED)
        return Batch(
            pad_sequence(audio, True), samples, pad_sequence(features, True), labels, speakers
        )


if __name__ == "__main__":
    main()
