"""What training by a sequence loss needs: stored lattices, references, and the losses."""

import logging
from collections.abc import Sequence
from dataclasses import asdict
from functools import partial
from itertools import chain
from operator import itemgetter

import torch
from torch import Tensor

from adapt.formats.checkpoint import Checkpoint, stage_id
from adapt.gmm import Mixtures
from adapt.hmm.phones import NON_SPEECH, PLACES
from adapt.hmm.tree import CENTRE, POSITION
from adapt.lazy import Lazy
from adapt.methods.core.sequence_settings import GradientSettings
from adapt.recipes.engine import processes
from adapt.recipes.engine.run_folder import digest
from adapt.recipes.gmm import lattices
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from adapt.recipes.gmm.experiment import Experiment
from adapt.recipes.gmm.graphs import stored_graph
from adapt.recipes.gmm.system import System
from adapt.records import total
from adapt.search import Decoder, LatticeDecoder, Reference, SequenceLoss
from adapt.search.ngram import estimate_unigram

log = logging.getLogger(__name__)
_MAX_ACTIVE = 2000


def sequence_losses(settings: GradientSettings) -> tuple[SequenceLoss, SequenceLoss]:
    """That of training, and that of dev, which is at the decoder's own scale."""
    make = partial(SequenceLoss, silent_phones=range(len(NON_SPEECH)))
    return (
        make(settings.criterion, acoustic_scale=settings.acoustic_scale, boost=settings.boost),
        make("mpe", acoustic_scale=1 / settings.lm_weight),
    )


def reference_of(contexts: Sequence[Tensor], states: Tensor) -> Reference:
    """From each utterance's contexts (T, 4), and the states of all their frames."""
    changed = [
        (aligned != aligned.roll(1, 0)).any(1).index_fill(0, torch.tensor(0), True)
        for aligned in contexts
    ]
    joined = torch.cat(list(contexts)).long()
    begins = torch.cat(changed) & (joined[:, POSITION] == 0)
    return Reference(states, joined[:, CENTRE] // PLACES, begins)


def stored_lattices(
    experiment: Experiment,
    system: System,
    split: str,
    batches: Sequence[AlignedBatch],
    mixtures: Mixtures,
    settings: GradientSettings,
) -> lattices.Lattices:
    """One for each utterance. The split `dev` has the real language model, training a unigram."""
    corpus = experiment.corpus
    if split == "dev":
        language_model = experiment.graph_language_model
    else:
        said = (u.words or () for u in corpus.spelling.transcripts(corpus.train))
        language_model = estimate_unigram(said, corpus.lexicon.pronunciations)
    graph_id, graph = stored_graph(experiment, system, language_model)
    search = Decoder(settings.lm_weight, settings.beam, _MAX_ACTIVE)
    decoder = LatticeDecoder(search, settings.lattice_beam, settings.links)
    maker = lattices.LatticeMaker(graph, decoder, system.hmm.first_states)

    def step(batch: AlignedBatch) -> tuple[dict[str, Tensor], lattices.Quality]:
        found = maker(mixtures.log_likelihoods, batch.speech.split(batch.frames))
        return lattices.to_tensors(found), maker.quality(found, batch.speech.utterances)

    def make() -> Checkpoint:
        parts = experiment.passes.keep("lattices", step, batches, mixtures)
        tensors = Lazy(itemgetter(0), parts)
        columns: dict[str, Sequence[Tensor]] = {n: Lazy(itemgetter(n), tensors) for n in tensors[0]}
        return Checkpoint({}, total(quality for _, quality in parts).summary(), columns)

    speech = (tensor for batch in batches for tensor in (batch.frames, batch.speech.lengths))
    content = processes.of_first(digest(chain(mixtures.state_dict().values(), speech)))
    stage = stage_id("lattices", graph_id, asdict(decoder), content)
    stored = experiment.run.get(stage, make, lattices.FIELDS)
    log.info("%s lattices: %s", split, lattices.describe(stored.details))
    return lattices.from_checkpoint(stored)
