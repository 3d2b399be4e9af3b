"""Does the frontend help a neural acoustic model? Train one, and decode it with our search.

python -m examples.neural -m data=speechocean data.root=DIR inputs=plain,frozen,tuned
"""

import hashlib
import random
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hydra
import torch
from omegaconf import DictConfig
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from adapt import Frontend
from adapt.cli.building import build_experiment
from adapt.cli.commands import CONFIGS, user_facing
from adapt.cli.objects import build, plain
from adapt.data.batching import by_speaker
from adapt.errors import require_choice
from adapt.formats.checkpoint import Checkpoint
from adapt.frontend import FrontendState
from adapt.frontend.storage import FILE
from adapt.kernels.core.threads import parallel_map
from adapt.recipes.engine.run_folder import stage_id
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.graphs import decoding_graph
from adapt.recipes.gmm.system import System
from adapt.recipes.recognition.evaluation import Outcome
from adapt.scoring import wer_interval
from adapt.scoring.error_rates import RESULTS_VERSION, score
from examples.inputs import features_of, frontend_folder, waveform
from examples.network import UNALIGNED, Batch, NeuralModel

UTTERANCES_A_BATCH = 8


@hydra.main(str(CONFIGS), "neural", version_base="1.3")
def main(config: DictConfig) -> None:
    with user_facing():
        require_choice("inputs", config.inputs, ("plain", "frozen", "tuned"))
        with (experiment := build_experiment(config)).passes:
            run(experiment, config)


def run(experiment: Experiment, config: DictConfig) -> None:
    system = experiment.train()
    folder = frontend_folder(experiment, system, config)
    model = trained_network(experiment, system, folder, config).eval()

    graph = decoding_graph(experiment, system)[1]
    searched = graph.graph.with_word_penalty(config.decode.word_penalty)
    decoder = build(config.decode, "word_penalty", "lattice_beam")
    test = experiment.corpus.spelling.transcripts(experiment.corpus.test)

    def recognise(features: Tensor) -> tuple[str, ...]:
        return tuple(graph.words[word] for word in decoder(searched, model(features)).words)

    with torch.no_grad():
        found = parallel_map(recognise, features_of(model.frontend, test, config.pool)[0])
    hypotheses = {utterance.id: words for utterance, words in zip(test, found, strict=True)}
    scores = score(test, hypotheses)
    results = {"format_version": RESULTS_VERSION, **scores, "wer_interval": wer_interval(scores)}
    Outcome(hypotheses, results).write(Path(config.out), plain(config))
    print(f"inputs={config.inputs} network.seed={config.network.seed}: WER {scores['wer']:.2f}%")


def trained_network(
    experiment: Experiment, system: System, folder: Path, config: DictConfig
) -> NeuralModel:
    settings, frontend = plain(config.network), Frontend.load(folder)
    seed, tuned = settings.pop("seed"), config.inputs == "tuned"
    settings["tuned_epochs"] *= tuned
    digest = hashlib.sha256((folder / FILE).read_bytes()).hexdigest()
    inputs = experiment.training_id, digest, config.pool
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
