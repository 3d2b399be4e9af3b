"""Training a feature transform on lattices, which each round makes anew."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial

import torch
from torch import Tensor, nn

from adapt.data.batching import runs
from adapt.errors import AdaptError
from adapt.formats.checkpoint import Checkpoint
from adapt.gmm import Mixtures
from adapt.hmm.phones import NON_SPEECH, PLACES
from adapt.hmm.tree import CENTRE, POSITION
from adapt.methods import Utterances
from adapt.methods.interfaces import Reads
from adapt.methods.sequence_training import Inputs, SequenceSettings
from adapt.recipes import lattices
from adapt.recipes.aligned_batch import AlignedBatch
from adapt.recipes.experiment import Experiment
from adapt.recipes.graphs import stored_graph
from adapt.recipes.run_folder import stage_id
from adapt.recipes.sequence_epochs import Example, SequenceEpochs
from adapt.recipes.system import System
from adapt.search.decoder import Decoder
from adapt.search.lattice import Lattice
from adapt.search.lattice_batch import LatticeBatch
from adapt.search.lattice_decoder import LatticeDecoder
from adapt.search.ngram import NgramModel, estimate_unigram
from adapt.search.sequence_loss import Reference, SequenceLoss

log = logging.getLogger(__name__)
_STEP_FRAMES = 20_000
_MAX_ACTIVE = 2000
_SILENT_PHONES = range(len(NON_SPEECH))


@dataclass(frozen=True)
class _Split:
    name: str
    batches: Sequence[AlignedBatch]
    versions: Sequence[Sequence[Inputs]]
    language_model: NgramModel
    loss: SequenceLoss


@dataclass(frozen=True)
class SequenceRounds:
    """Training lattices use a unigram of the training text. Those of dev use the real model."""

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
        experiment, corpus = self.experiment, self.experiment.corpus
        make_loss = partial(SequenceLoss, silent_phones=_SILENT_PHONES)
        loss = make_loss(
            settings.criterion, acoustic_scale=settings.acoustic_scale, boost=settings.boost
        )
        dev_loss = make_loss("mpe", acoustic_scale=1 / settings.lm_weight)
        unigram = estimate_unigram(
            (u.words or () for u in corpus.train), corpus.lexicon.pronunciations
        )
        splits = [_Split("training", self.training, versions, unigram, loss)]
        if self._dev:
            whole = [experiment.utterances(batch, self.system) for batch in self._dev]
            inputs = experiment.passes.map("dev", inputs_of, whole, self.system, transform)
            splits.append(_Split("dev", self._dev, [inputs], corpus.language_model, dev_loss))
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
            own = torch.cat([contexts[i] for i in some]).long()
            changed = (
                (own != own.roll(1, 0))
                .any(1)
                .index_fill(0, batch.lengths.cumsum(0) - batch.lengths, True)
            )
            reference = Reference(
                inputs[0].states, own[:, CENTRE] // PLACES, changed & (own[:, POSITION] == 0)
            )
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
        experiment = self.experiment
        graph_id, graph = stored_graph(experiment, self.system, split.language_model)
        search = Decoder(settings.lm_weight, settings.beam, _MAX_ACTIVE)
        decoder = LatticeDecoder(search, settings.lattice_beam, settings.links)
        maker = lattices.LatticeMaker(graph, decoder, self.system.hmm.first_states)
        batches = split.versions[0]
        if transform is not None:
            batches = experiment.passes.map(
                "features",
                lambda b: replace(b, frames=transform(b.frames, b.lengths, b.ivectors)),
                batches,
                transform,
            )

        def make() -> Checkpoint:
            def step(batch: Inputs) -> list[Lattice | None]:
                return maker(mixtures.log_likelihoods, batch.frames.split(batch.lengths.tolist()))

            found = [
                x
                for part in experiment.passes.map("lattices", step, batches, mixtures)
                for x in part
            ]
            utterances = [u for batch in split.batches for u in batch.speech.utterances]
            return lattices.to_checkpoint(found, maker.quality(found, utterances))

        content = _digest(
            *mixtures.state_dict().values(), *(x for b in batches for x in (b.frames, b.lengths))
        )
        stored = experiment.run.get(stage_id("lattices", graph_id, asdict(decoder), content), make)
        log.info("%s lattices: %s", split.name, lattices.describe(stored.details))
        return lattices.from_checkpoint(stored)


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


def _digest(*tensors: Tensor) -> str:
    digest = hashlib.sha256()
    for tensor in tensors:
        digest.update(tensor.contiguous().numpy().reshape(-1).data)
    return digest.hexdigest()
