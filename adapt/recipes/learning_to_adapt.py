"""Training what a method learnt by gradient, through its own enrolment."""

import copy
import logging
import random
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from adapt.data.batching import by_speaker
from adapt.errors import AdaptError
from adapt.methods import Adapter
from adapt.recipes.aligned_batch import AlignedBatch
from adapt.recipes.episodes import LIKELIHOOD, Episodes, Learning, Place, episode_loss
from adapt.recipes.experiment import Experiment
from adapt.recipes.system import System
from adapt.recipes.training_lattices import sequence_losses, stored_lattices

log = logging.getLogger(__name__)
Loss = Callable[[Episodes], Tensor]


def learn_to_adapt(
    experiment: Experiment,
    system: System,
    adapter: Adapter[Any],
    warps: Sequence[float],
    settings: Learning,
) -> None:
    """The acoustic model stays as it is. Lattices are those of the unadapted system."""
    sequence = settings.criterion != LIKELIHOOD

    def steps(split: str, batches: list[AlignedBatch], factors: Sequence[float]) -> _Steps:
        lattices = None
        if sequence:
            seen = [
                b.with_frames(system.projection(b.speech.frames, b.speech.lengths)) for b in batches
            ]
            mixtures = system.model.mixtures
            lattices = stored_lattices(experiment, system, split, seen, mixtures, settings)
        speakers = [own for own in _places(batches, lattices) if len(own) > settings.utterances]
        if not speakers:
            raise AdaptError(
                f"learning to adapt needs {split} speakers with more than {settings.utterances} "
                "aligned utterances"
            )
        return _Steps(speakers, factors, settings, experiment.seed)

    def loss_of(number: int) -> Loss:
        def loss(step: Episodes) -> Tensor:
            speech = experiment.utterances(step.speech, system, step.warp)
            own = sequence_losses(settings)[number] if sequence else None
            return episode_loss(
                adapter, system.model, speech, step.targets, settings.utterances, own
            )

        return loss

    training = steps("training", experiment.aligned_training(system, adapter.reads), warps)
    if held_out := experiment.aligned_dev(system, adapter.reads):
        dev: Sequence[Episodes] = list(steps("dev", held_out, [1.0]))
    else:
        dev = []
        log.warning("No `data.dev` is named, so nothing stops training before it overfits")
    module = LearningToAdapt(adapter, system, training, dev, (loss_of(0), loss_of(1)), settings)
    with torch.enable_grad():
        experiment.passes.fit("learning to adapt", module, training, settings.epochs)
    adapter.load_state_dict(module.best)


def _places(batches: Sequence[AlignedBatch], lattices: Sequence[Any] | None) -> list[list[Place]]:
    """By speaker, the utterances that have an alignment and, if there are any, a lattice."""
    speakers, found = [], iter(lattices or ())
    for batch in batches:
        spans = pairwise([0, *accumulate(batch.speech.lengths.tolist())])
        places = [Place(batch, slice(*span), n, next(found, None)) for n, span in enumerate(spans)]
        aligned = batch.aligned
        usable = [aligned[p.span].any() and (p.lattice or lattices is None) for p in places]
        groups = by_speaker(batch.speech.utterances).values()
        speakers += [[places[n] for n in group if usable[n]] for group in groups]
    return speakers


class _Steps(Sequence[Episodes]):
    """In an epoch each utterance is in at most one episode. `shuffle` draws the next epoch's."""

    def __init__(
        self, speakers: list[list[Place]], warps: Sequence[float], settings: Learning, seed: int
    ) -> None:
        self.speakers, self.warps, self.settings = speakers, warps, settings
        self.random = random.Random(seed)
        self.shuffle()

    def shuffle(self) -> None:
        sources, episodes = self.settings.utterances, []
        size = sources + self.settings.targets
        for places in self.speakers:
            own = self.random.sample(places, len(places))
            episodes += [own[start : start + size] for start in range(0, len(own) - sources, size)]
        self.episodes = self.random.sample(episodes, len(episodes))

    def __len__(self) -> int:
        return -(-len(self.episodes) // self.settings.episodes)

    def __getitem__(self, index: Any) -> Any:
        count = self.settings.episodes
        if not (own := self.episodes[index * count : (index + 1) * count]):
            raise IndexError(index)
        return Episodes.of(own, self.settings.utterances, self.warps[index % len(self.warps)])


class LearningToAdapt(LightningModule):
    """Each value is its start plus its `typical_sizes` times a change, and Adam trains the changes.

    So one learning rate suits all methods, and weight decay pulls towards the PCA or EM solution.
    """

    def __init__(
        self,
        adapter: Adapter[Any],
        system: System,
        steps: _Steps,
        dev: Sequence[Episodes],
        losses: tuple[Loss, Loss],
        settings: Learning,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.adapter, self.system, self.steps, self.dev = adapter, system, steps, dev
        (self.loss, self.dev_loss), self.settings = losses, settings
        self.changes = nn.ParameterList(map(torch.zeros_like, adapter.parameters()))
        self.best, self.best_loss = adapter.state_dict(), torch.inf

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        return torch.optim.AdamW(self.changes, rate, weight_decay=decay, fused=True)

    def on_train_start(self) -> None:
        self.starts = [value.detach().clone() for value in self.adapter.parameters()]
        self.sizes = list(map(typical_sizes, self.starts))
        self._check_dev()

    def training_step(self, step: Episodes, index: int) -> None:
        values, optimiser = list(self.adapter.parameters()), self.optimizers()
        assert isinstance(optimiser, torch.optim.Optimizer)
        loss = self.loss(step) / _frames([step])
        gradients = torch.autograd.grad(loss, values, materialize_grads=True)
        for change, gradient, size in zip(self.changes, gradients, self.sizes, strict=True):
            # Fused Adam pairs the elements by their place in memory, whatever the strides.
            change.grad = torch.mul(gradient, size, out=torch.empty_like(change)).nan_to_num_(
                0, 0, 0
            )
        optimiser.step()
        with torch.no_grad():
            for value, *terms in zip(values, self.starts, self.sizes, self.changes, strict=True):
                torch.addcmul(*terms, out=value)
        self.log("loss", loss.detach().float(), batch_size=1)

    def on_train_epoch_end(self) -> None:
        self.steps.shuffle()
        self._check_dev()

    @torch.no_grad()
    def _check_dev(self) -> None:
        """Keep the best so far, or without dev the last. Stop at the first epoch that is worse."""
        loss = float(sum(self.dev_loss(step.to(self.device)) for step in self.dev))
        if self.dev:
            log.info("dev: %.5f a frame", loss / _frames(self.dev))
        if loss <= self.best_loss:
            self.best, self.best_loss = copy.deepcopy(self.adapter.state_dict()), loss
        else:
            self.trainer.should_stop = True


def typical_sizes(values: Tensor) -> Tensor:
    """The overall root mean square, times how far each slice along each axis departs from it."""
    squares = values.square()
    overall = squares.mean().clamp(min=1e-30)
    sizes = overall.expand_as(values)
    for axis in range(values.ndim):
        others = [other for other in range(values.ndim) if other != axis]
        sizes = sizes * (squares.mean(others, keepdim=True) if others else squares) / overall
    return sizes.sqrt()


def _frames(steps: Sequence[Episodes]) -> int:
    return sum(len(own.reference.states) for step in steps for own in step.targets)
