"""`learn=` for a network: its terms are trained through the enrolment, with the weights frozen.

An episode gives a training speaker a new voice, enrols on a few of its clips and scores others.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from random import Random
from typing import Self

import torch
from torch import Tensor

from adapt.errors import AdaptError, require_choice
from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.lazy import Lazy
from adapt.neural.core.clips import Clip
from adapt.neural.core.network import Network
from adapt.neural.core.speaker import Speaker
from adapt.neural.methods.optimisation import Optimisation
from adapt.neural.methods.subspace import Subspace
from adapt.neural.speakers.differentiable_estimate import differentiable_estimate
from adapt.neural.speakers.space import SpeakerSpace
from adapt.recipes.engine import processes
from adapt.recipes.engine.run_folder import digest
from adapt.recipes.neural.corpus_clips import CorpusClips
from adapt.recipes.neural.optimising import Optimising
from adapt.recipes.neural.voice_plan import Turn
from adapt.recipes.recognition.recipe import MissingStageError
from adapt.scoring.error_rates import WordErrors
from adapt.scoring.normalisers import normaliser_for, normaliser_named
from adapt.settings import Decoding


@dataclass(frozen=True, kw_only=True)
class Learning:
    """A step has `episodes`, which each enrol on `utterances` and score up to `targets` others."""

    criterion: str
    utterances: int
    targets: int
    episodes: int
    epochs: int
    learning_rate: float
    weight_decay: float

    def __post_init__(self) -> None:
        require_choice("a network's criterion", self.criterion, ("likelihood", "mpe"))


@dataclass(frozen=True)
class Episode:
    sources: list[Clip]
    targets: list[Clip]

    def to(self, device: torch.device | str) -> Self:
        sources, targets = ([clip.to(device) for clip in x] for x in (self.sources, self.targets))
        return replace(self, sources=sources, targets=targets)


def episode_loss(space: SpeakerSpace, network: Network, episode: Episode, criterion: str) -> Tensor:
    """For a target, on average: its negative log-likelihood, or its expected word errors."""
    estimate = differentiable_estimate(space, network, episode.sources)
    view = network.as_speaker(Speaker(space=space, coefficients=estimate))
    losses = [
        expected_errors(view, clip)
        if criterion == "mpe"
        else view.text_costs(clip.samples, [clip.text])[0]
        for clip in episode.targets
    ]
    return torch.stack(losses).mean()


def expected_errors(network: Network, clip: Clip) -> Tensor:
    """Over the transcript and an N-best list (Prabhavalkar et al., 2018)."""
    texts = list(dict.fromkeys([clip.text, *network.n_best(clip.samples, Decoding.beams)]))
    normalise = normaliser_named(normaliser_for(network.language))
    errors = [WordErrors.between(normalise([clip.text]), normalise([x])).errors for x in texts]
    costs = network.text_costs(clip.samples, texts)
    return (-costs).softmax(0) @ costs.new_tensor(errors)


@dataclass
class LearningStage:
    clips: CorpusClips
    method: Subspace
    settings: Learning

    @cached_property
    def id(self) -> str:
        workspace, space = self.clips.workspace, self.method.space
        voices = asdict(self.method.training_settings.voice.augmentation)
        speech = self.clips.id, self.clips.speakers, workspace.training_conditions, voices
        start = digest(space.state_dict().values()), space.prior_weight
        return stage_id("learnt", *speech, *start, asdict(self.settings), workspace.seed)

    def load(self, *, train: bool) -> Checkpoint:
        """The space's new tensors."""
        run = self.clips.workspace.run
        if not (train or run.has(self.id)):
            raise MissingStageError(
                f"{run.path} holds no terms that were trained with this `learn`"
            )
        return run.get(self.id, self._train)

    def _train(self) -> Checkpoint:
        self.clips.load()
        network, space, episodes = self.clips.network, self.method.space, self._episodes()
        training = _Training(network, space, self.settings, len(episodes))
        passes = self.clips.workspace.passes
        training.fit("learn", episodes, passes, accumulate_grad_batches=self.settings.episodes)
        tensors = space.requires_grad_(False).cpu().state_dict()
        if not all(tensor.isfinite().all() for tensor in tensors.values()):
            raise AdaptError("learning diverged: lower learn.learning_rate")
        return Checkpoint(tensors, {})

    def _episodes(self) -> Sequence[Episode]:
        """An epoch takes each clip once."""
        clips, count, seed = self.clips, self.settings.utterances, self.clips.workspace.seed
        size, random, groups = count + self.settings.targets, Random(seed), list[list[int]]()
        for _ in range(self.settings.epochs):
            orders = [random.sample(indices, len(indices)) for indices in clips.by_speaker()]
            epoch = [
                order[n : n + size] for order in orders for n in range(0, len(order) - count, size)
            ]
            groups += random.sample(epoch, len(epoch))
        if not groups:
            raise AdaptError(f"no speaker has more utterances than learn.utterances={count}")

        def episode(index: int, group: list[int]) -> Episode:
            random = Random(f"{seed} {index} episode")
            turn = Turn(
                0, self.method.training_settings.voice.augmentation.perturbation(random), True
            )
            said = turn.said(list(map(clips.clip, group)), clips.network, random)
            return Episode(said[:count], said[count:])

        return Lazy(episode, range(len(groups)), groups)


class _Training(Optimising):
    """The rate falls in a line to 0, and the decay is towards where the tensors started."""

    def __init__(
        self, network: Network, space: SpeakerSpace, settings: Learning, count: int
    ) -> None:
        def rate_at(done: float) -> float:
            """It changes only with a step of the optimiser, which takes several episodes."""
            at_once = settings.episodes * processes.count()
            return settings.learning_rate * (
                1 - done * count // at_once / math.ceil(count / at_once)
            )

        weights = {n: x for n, x in space.named_parameters() if not n.startswith("ivectors.")}
        super().__init__(Optimisation(weights, count, rate_at))
        self.network, self.space, self.settings = network, space, settings
        self.starts = [weight.detach().clone() for weight in weights.values()]
        for weight in weights.values():
            weight.requires_grad_()

    def loss(self, example: Episode) -> Tensor:
        with torch.autocast(self.device.type, enabled=False):  # Differences need full precision.
            return episode_loss(self.space, self.network, example, self.settings.criterion)

    @torch.no_grad()
    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        decay = optimizer.param_groups[0]["lr"] * self.settings.weight_decay
        for weight, start in zip(self.optimisation.weights.values(), self.starts, strict=True):
            weight.lerp_(start.to(weight), decay)
