"""Training what a method learnt by gradient, through its own enrolment."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.lazy import Lazy
from adapt.methods import Adapter
from adapt.recipes.engine.sharding import ShardedModule, Turn, mean_loss, with_frames
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.system import System
from adapt.recipes.learning.episode_sampling import EpisodeSteps, kept_speakers
from adapt.recipes.learning.episodes import LIKELIHOOD, Episodes, Learning, episode_loss
from adapt.recipes.learning.training_lattices import sequence_losses, stored_lattices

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

    def projected(batch: AlignedBatch) -> AlignedBatch:
        return batch.with_frames(system.projection(batch.frames, batch.speech.lengths))

    def steps(
        split: str, batches: Sequence[AlignedBatch], factors: Sequence[float]
    ) -> EpisodeSteps:
        lattices = None
        if sequence:
            seen, mixtures = Lazy(projected, batches), system.model.mixtures
            lattices = stored_lattices(experiment, system, split, seen, mixtures, settings)
        speakers = kept_speakers(batches, lattices, experiment.passes.scratch)
        if not (found := EpisodeSteps(speakers, factors, settings, experiment.seed)):
            raise AdaptError(
                f"learning to adapt needs {split} speakers with more than {settings.utterances} "
                "aligned utterances"
            )
        return found

    def loss_of(number: int) -> Loss:
        def loss(step: Episodes) -> Tensor:
            speech = experiment.utterances(step.speech, system, step.warp)
            criterion = sequence_losses(settings)[number] if sequence else None
            return episode_loss(
                adapter, system.model, speech, step.targets, settings.utterances, criterion
            )

        return loss

    training = steps("training", experiment.aligned_training(system, adapter.reads), warps)
    held_out = experiment.aligned_dev(system, adapter.reads)
    dev: Sequence[Episodes] = steps("dev", held_out, [1.0]) if held_out else []
    module = LearningToAdapt(adapter, system, training, dev, (loss_of(0), loss_of(1)), settings)
    with torch.enable_grad():
        experiment.passes.fit("learning to adapt", module, training, settings.epochs)
    adapter.load_state_dict(module.best)


class LearningToAdapt(ShardedModule):
    """Each value is its start plus its `typical_sizes` times a change, and Adam trains the changes.

    So one learning rate suits all methods, and weight decay pulls towards the PCA or EM solution.
    """

    def __init__(
        self,
        adapter: Adapter[Any],
        system: System,
        steps: EpisodeSteps,
        dev: Sequence[Episodes],
        losses: tuple[Loss, Loss],
        settings: Learning,
    ) -> None:
        super().__init__()
        self.adapter, self.system, self.steps, self.dev = adapter, system, steps, dev
        (self.loss, self.dev_loss), self.settings = losses, settings
        self.changes = nn.ParameterList(map(torch.zeros_like, adapter.parameters()))
        self.best = adapter.state_dict()
        self.losses: list[Tensor] = []

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        return torch.optim.AdamW(self.changes, rate, weight_decay=decay, fused=True)

    def on_train_start(self) -> None:
        self.starts = [value.detach().clone() for value in self.adapter.parameters()]
        self.sizes = list(map(typical_sizes, self.starts))
        self._check_dev()

    def training_step(self, turn: Turn[Episodes], _: int) -> None:
        values, optimiser = list(self.adapter.parameters()), self.optimizers()
        assert isinstance(optimiser, torch.optim.Optimizer)
        if (step := turn.batch) is None:
            gradients = tuple(map(torch.zeros_like, values))
        else:
            loss = self.loss(step)
            self.losses.append(with_frames(loss, step.target_frames))
            gradients = torch.autograd.grad(
                loss / step.target_frames, values, materialize_grads=True
            )
        for change, gradient, size in zip(self.changes, gradients, self.sizes, strict=True):
            # Fused Adam pairs the elements by their place in memory, whatever the strides.
            change.grad = torch.mul(gradient, size, out=torch.empty_like(change)).nan_to_num_(
                0, 0, 0
            )
        self.add_up_gradients(self.changes)
        optimiser.step()
        with torch.no_grad():
            for value, *terms in zip(values, self.starts, self.sizes, self.changes, strict=True):
                torch.addcmul(*terms, out=value)

    def on_train_epoch_end(self) -> None:
        self.record(loss=mean_loss(self.losses))
        self.losses.clear()
        self.steps.shuffle()
        self._check_dev()

    @torch.no_grad()
    def _check_dev(self) -> None:
        def loss_of(step: Episodes) -> Tensor:
            return with_frames(self.dev_loss(step.to(self.device)), step.target_frames)

        if self.improves(self.dev, loss_of):
            self.best = copy.deepcopy(self.adapter.state_dict())


def typical_sizes(values: Tensor) -> Tensor:
    """The overall root mean square, times how far each slice along each axis departs from it."""
    squares = values.square()
    overall = squares.mean().clamp(min=1e-30)
    sizes = overall.expand_as(values)
    for axis in range(values.ndim):
        others = [other for other in range(values.ndim) if other != axis]
        sizes = sizes * (squares.mean(others, keepdim=True) if others else squares) / overall
    return sizes.sqrt()
