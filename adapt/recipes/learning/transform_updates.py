"""Gradient steps on a feature transform, and ML updates of the model, in turn."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor, nn

from adapt.gmm import Mixtures, Posteriors
from adapt.gmm.indirect import indirect_gradient, tracked_update
from adapt.gmm.statistics import MixtureStatistics
from adapt.gmm.updates import reestimate
from adapt.kernels.mixtures.pair_scoring import pair_scores
from adapt.methods.affine.retraining import VARIANCE_SMOOTHING
from adapt.methods.core.sequence_settings import Inputs, SequenceSettings
from adapt.recipes.engine import processes
from adapt.recipes.engine.sharding import ShardedModule, Turn, mean_loss, with_frames
from adapt.records import Record
from adapt.search.lattice_batch import LatticeBatch
from adapt.search.sequence_loss import Reference, SequenceLoss

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Example(Record):
    """A few utterances with their lattices. All versions of the inputs have the same timing."""

    versions: tuple[Inputs, ...]
    lattices: LatticeBatch
    reference: Reference
    accuracies: Tensor


@dataclass(frozen=True)
class Best:
    transform: dict[str, Tensor]
    mixtures: Mixtures


class TransformUpdates(ShardedModule):
    """Epoch 0 only measures: it gives the first indirect differential, and the dev loss to beat.

    The differential needs the gradient of the whole loss by the model's sums. That is taken from
    the batches of this epoch so far and, for the rest, from the last epoch.
    """

    def __init__(
        self,
        transform: nn.Module,
        mixtures: Mixtures,
        examples: Sequence[Example],
        dev: Sequence[Example],
        losses: tuple[SequenceLoss, SequenceLoss],
        settings: SequenceSettings,
    ) -> None:
        super().__init__()
        self.transform, self.mixtures, self.settings = transform, mixtures, settings
        self.examples, self.dev, (self.loss, self.dev_loss) = examples, dev, losses
        self.best: Best | None = None
        self.of_sums = self.of_last_sums = self.epoch_loss = torch.zeros(())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        settings = self.settings
        return torch.optim.AdamW(
            self.transform.parameters(), settings.learning_rate, weight_decay=settings.weight_decay
        )

    def on_train_start(self) -> None:
        self._update_model()
        self._check_dev()

    def training_step(self, turn: Turn[Example], _: int) -> None:
        example, learning = turn.batch, self.current_epoch > 0
        mixtures, sums = tracked_update(self.mixtures, self.statistics, VARIANCE_SMOOTHING)
        of_sums = torch.zeros_like(sums)
        if example is not None:
            inputs = self._inputs(example, turn.index)
            with torch.set_grad_enabled(learning):
                features = self._features(inputs)
            held = features.detach().requires_grad_()
            loss = self._loss(self.loss, mixtures, held, example)
            gradient, of_sums = torch.autograd.grad(loss, (held, sums))
            self.epoch_loss = self.epoch_loss + with_frames(loss, len(held))
        self.of_sums = self.of_sums + processes.add_up(of_sums.contiguous())
        if not learning:
            return
        optimiser = self.optimizers()
        assert isinstance(optimiser, torch.optim.Optimizer)
        for value in self.transform.parameters():
            value.grad = torch.zeros_like(value)
        if example is not None:
            if self.settings.indirect:
                whole, held = self.of_sums + (1 - turn.done) * self.of_last_sums, held.detach()
                gradient += indirect_gradient(whole, held, self._posteriors(held, inputs))
            self.manual_backward(features, gradient)
        self.add_up_gradients(self.transform.parameters())
        optimiser.step()

    def on_train_epoch_end(self) -> None:
        loss = mean_loss([self.epoch_loss])
        log.info("%s epoch %d: %.5f a frame", self.settings.criterion, self.current_epoch, loss)
        self.record(loss=loss)
        self.of_last_sums = self.of_sums
        self.of_sums = self.epoch_loss = torch.zeros(())
        if self.current_epoch:
            self._update_model(ahead=1)
            self._check_dev()

    def _inputs(self, example: Example, index: int, ahead: int = 0) -> Inputs:
        turn = max(1, self.current_epoch + ahead)
        return example.versions[(index + turn) % len(example.versions)]

    def _posteriors(self, features: Tensor, inputs: Inputs) -> Posteriors:
        return self.mixtures.posteriors(features, inputs.states)

    def _features(self, inputs: Inputs) -> Tensor:
        return self.transform(inputs.frames, inputs.lengths, inputs.ivectors)

    def _loss(
        self, loss: SequenceLoss, mixtures: Mixtures, features: Tensor, example: Example
    ) -> Tensor:
        score = partial(pair_scores, mixtures.packed(), features)
        return loss.sparse(score, example.lattices, example.reference, example.accuracies).sum()

    @torch.no_grad()
    def _update_model(self, ahead: int = 0) -> None:
        """On the versions that the coming gradient steps will see."""

        def part(index: int) -> MixtureStatistics:
            inputs = self._inputs(self.examples[index], index, ahead).to(self.device)
            features = self._features(inputs)
            return self.mixtures.accumulate(features, self._posteriors(features, inputs))

        share = processes.share(len(self.examples))
        self.statistics = processes.total(map(part, share)).to(self.device)
        self.mixtures = reestimate(self.mixtures, self.statistics, VARIANCE_SMOOTHING)

    @torch.no_grad()
    def _check_dev(self) -> None:
        def loss_of(example: Example) -> Tensor:
            example = example.to(self.device)
            features = self._features(example.versions[0])
            loss = self._loss(self.dev_loss, self.mixtures, features, example)
            return with_frames(loss, len(features))

        if self.improves(self.dev, loss_of) or self.best is None:
            self.best = Best(copy.deepcopy(self.transform.state_dict()), self.mixtures)
