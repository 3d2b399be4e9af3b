"""Training a feature transform on lattices, which each round makes anew."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import nn

from adapt.data.batching import runs
from adapt.errors import AdaptError
from adapt.gmm import Mixtures
from adapt.methods import Utterances
from adapt.methods.interfaces import Reads
from adapt.methods.sequence_training import Inputs, SequenceSettings
from adapt.recipes.aligned_batch import AlignedBatch
from adapt.recipes.experiment import Experiment
from adapt.recipes.sequence_epochs import Example, SequenceEpochs
from adapt.recipes.system import System
from adapt.recipes.training_lattices import reference_of, sequence_losses, stored_lattices
from adapt.search.lattice import Lattice
from adapt.search.lattice_batch import LatticeBatch
from adapt.search.sequence_loss import SequenceLoss

log = logging.getLogger(__name__)
_STEP_FRAMES = 20_000


@dataclass(frozen=True)
class _Split:
    name: str
    batches: Sequence[AlignedBatch]
    versions: Sequence[Sequence[Inputs]]
    loss: SequenceLoss


@dataclass(frozen=True)
class SequenceRounds:
    experiment: Experiment
    system: System
    training: Sequence[AlignedBatch]
    reads: Reads

    def __call__(
        self,
        transform: nn.Module,
        mixtures: Mixtures,
        versions: Sequence[Sequence[Inputs]],
        inputs_of: Callable[[Utterances], Inputs],
        settings: SequenceSettings,
    ) -> Mixtures:
        experiment, (loss, dev_loss) = self.experiment, sequence_losses(settings)
        splits = [_Split("training", self.training, versions, loss)]
        if self._dev:
            whole = [experiment.utterances(batch, self.system) for batch in self._dev]
            inputs = experiment.passes.map("dev", inputs_of, whole, self.system, transform)
            splits.append(_Split("dev", self._dev, [inputs], dev_loss))
        else:
            log.warning("No `data.dev` is named, so nothing stops training before it overfits")
        for number in range(settings.rounds):
            # The first lattices are those of the model as it came, which other methods share.
            front = transform if number else None
            examples, *dev = (self._examples(split, front, mixtures, settings) for split in splits)
            held_out = dev[0] if dev else []
            epochs = SequenceEpochs(
                transform, mixtures, examples, held_out, (loss, dev_loss), settings
            )
            with torch.enable_grad():
                experiment.passes.fit(settings.criterion, epochs, examples, 1 + settings.epochs)
            assert epochs.best is not None
            transform.load_state_dict(epochs.best.transform)
            mixtures = epochs.best.mixtures.cpu()
        return mixtures

    @cached_property
    def _dev(self) -> list[AlignedBatch]:
        return self.experiment.aligned_dev(self.system, self.reads)

    def _examples(
        self,
        split: _Split,
        transform: nn.Module | None,
        mixtures: Mixtures,
        settings: SequenceSettings,
    ) -> list[Example]:
        """Utterances in random order, without those that lack an alignment or a lattice."""
        found = self._lattices(split, transform, mixtures, settings)
        contexts = [own for batch in split.batches for own in batch.speech.split(batch.contexts)]
        versions = [
            [own for batch in version for own in _apart(batch)] for version in split.versions
        ]
        order = torch.randperm(
            len(found), generator=torch.Generator().manual_seed(self.experiment.seed)
        )
        usable = [i for i in order.tolist() if found[i] and (versions[0][i].states[:1] >= 0).any()]
        if not usable:
            raise AdaptError(f"no {split.name} utterance has both an alignment and a lattice")
        examples = []
        for some in runs(usable, (len(contexts[i]) for i in usable), _STEP_FRAMES):
            inputs = tuple(_together([version[i] for i in some]) for version in versions)
            batch = LatticeBatch.of([lattice for i in some if (lattice := found[i])])
            reference = reference_of([contexts[i] for i in some], inputs[0].states)
            examples.append(
                Example(inputs, batch, reference, split.loss.accuracies(batch, reference))
            )
        return examples

    def _lattices(
        self,
        split: _Split,
        transform: nn.Module | None,
        mixtures: Mixtures,
        settings: SequenceSettings,
    ) -> list[Lattice | None]:
        batches = split.versions[0]
        if transform is not None:
            batches = self.experiment.passes.map(
                "features",
                lambda b: replace(b, frames=transform(b.frames, b.lengths, b.ivectors)),
                batches,
                transform,
            )
        pairs = zip(split.batches, batches, strict=True)
        seen = [aligned.with_frames(inputs.frames) for aligned, inputs in pairs]
        return stored_lattices(self.experiment, self.system, split.name, seen, mixtures, settings)


def _apart(batch: Inputs) -> list[Inputs]:
    sizes = batch.lengths.tolist()
    parts = enumerate(zip(batch.frames.split(sizes), batch.states.split(sizes), strict=True))
    return [
        Inputs(
            frames,
            batch.lengths[n : n + 1],
            states,
            None if batch.ivectors is None else batch.ivectors[n : n + 1],
        )
        for n, (frames, states) in parts
    ]


def _together(parts: Sequence[Inputs]) -> Inputs:
    return parts[0].map(lambda *tensors: torch.cat(tensors), *parts[1:])
