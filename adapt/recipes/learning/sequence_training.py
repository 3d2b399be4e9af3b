"""Training a feature transform on lattices, which each round makes anew."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import torch
from torch import Tensor, nn

from adapt.errors import AdaptError
from adapt.gmm import Mixtures
from adapt.lazy import Joined, Lazy, runs
from adapt.methods import Utterances
from adapt.methods.core.interfaces import Reads
from adapt.methods.core.runner import Runner
from adapt.methods.core.sequence_settings import Inputs, SequenceSettings
from adapt.recipes.engine import processes
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.lattices import Lattices
from adapt.recipes.gmm.system import System
from adapt.recipes.learning.training_lattices import reference_of, sequence_losses, stored_lattices
from adapt.recipes.learning.transform_updates import Example, TransformUpdates
from adapt.search.lattice_batch import LatticeBatch
from adapt.search.sequence_loss import SequenceLoss

_STEP_FRAMES = 20_000
_SHUFFLED_BATCHES = 20  # in memory together: about three hours


@dataclass(frozen=True)
class _Split:
    name: str
    batches: Sequence[AlignedBatch]
    versions: Sequence[Sequence[Inputs]]
    loss: SequenceLoss


@dataclass(frozen=True)
class SequenceTraining:
    experiment: Experiment
    system: System
    training: Sequence[AlignedBatch]
    reads: Reads
    run: Runner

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
            whole = Lazy(lambda batch: experiment.utterances(batch, self.system), self._dev)
            inputs = self.run.keep(inputs_of, whole)
            splits.append(_Split("dev", self._dev, [inputs], dev_loss))
        for number in range(settings.rounds):
            # The first lattices are those of the model as it came, which other methods share.
            front = transform if number else None
            examples, *dev = (self._examples(split, front, mixtures, settings) for split in splits)
            held_out = dev[0] if dev else []
            epochs = TransformUpdates(
                transform, mixtures, examples, held_out, (loss, dev_loss), settings
            )
            with torch.enable_grad():
                experiment.passes.fit(settings.criterion, epochs, examples, 1 + settings.epochs)
            assert epochs.best is not None
            transform.load_state_dict(epochs.best.transform)
            mixtures = epochs.best.mixtures.cpu()
        return mixtures

    @cached_property
    def _dev(self) -> Sequence[AlignedBatch]:
        return self.experiment.aligned_dev(self.system, self.reads)

    def _examples(
        self,
        split: _Split,
        transform: nn.Module | None,
        mixtures: Mixtures,
        settings: SequenceSettings,
    ) -> Sequence[Example]:
        found = self._lattices(split, transform, mixtures, settings)
        edges = [0, *accumulate(len(batch.lengths) for batch in split.versions[0])]
        count = -(-len(split.batches) // _SHUFFLED_BATCHES)
        windows = (range(first, len(split.batches), count) for first in range(count))
        parts = [
            self._shuffled(
                split, window, [x for n in window for x in found[edges[n] : edges[n + 1]]]
            )
            for window in windows
        ]
        processes.gather(None)
        if not any(parts):
            raise AdaptError(f"no {split.name} utterance has both an alignment and a lattice")
        return Joined(lambda: parts)

    def _shuffled(self, split: _Split, numbers: range, found: Lattices) -> Sequence[Example]:
        """These batches' utterances in random order, less those without alignment or lattice."""
        batches = (split.batches[number] for number in numbers)
        contexts = [
            contexts for batch in batches for contexts in batch.speech.split(batch.contexts)
        ]
        versions = [[x for n in numbers for x in _apart(version[n])] for version in split.versions]
        generator = torch.Generator().manual_seed(self.experiment.seed)
        order = torch.randperm(len(found), generator=generator).tolist()
        usable = [i for i in order if found[i] and (versions[0][i].states[:1] >= 0).any()]
        steps = list(runs(usable, (len(contexts[i]) for i in usable), _STEP_FRAMES))
        examples = self.experiment.passes.scratch.spool(len(steps))
        for index in processes.share(len(steps)):
            some = steps[index]
            inputs = tuple(_together([version[i] for i in some]) for version in versions)
            batch = LatticeBatch.of([lattice for i in some if (lattice := found[i])])
            reference = reference_of([contexts[i] for i in some], inputs[0].states)
            accuracies = split.loss.accuracies(batch, reference)
            examples[index] = Example(inputs, batch, reference, accuracies)
        return examples

    def _lattices(
        self,
        split: _Split,
        transform: nn.Module | None,
        mixtures: Mixtures,
        settings: SequenceSettings,
    ) -> Lattices:
        frames: Sequence[Tensor] = Lazy(lambda inputs: inputs.frames, split.versions[0])
        if transform is not None:
            frames = self.run.keep(
                lambda b: transform(b.frames, b.lengths, b.ivectors), split.versions[0]
            )
        seen = Lazy(AlignedBatch.with_frames, split.batches, frames)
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
