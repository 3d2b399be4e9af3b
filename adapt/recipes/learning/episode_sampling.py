"""Drawing the episodes of an epoch. Each speaker's utterances wait on disk."""

import random
from collections.abc import Iterator, Sequence
from itertools import repeat

from adapt.data.batching import by_speaker
from adapt.lazy import Joined, Lazy
from adapt.recipes.engine import processes
from adapt.recipes.engine.scratch import Scratch
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from adapt.recipes.gmm.lattices import Lattices
from adapt.recipes.learning.episodes import AlignedUtterance, Episodes, Learning
from adapt.search.batch_alignment import UNALIGNED


def kept_speakers(
    batches: Sequence[AlignedBatch], lattices: Lattices | None, scratch: Scratch
) -> Sequence[list[AlignedUtterance]]:
    """By speaker, the utterances that have an alignment and, if there are any, a lattice."""
    spools, found = [], repeat(None) if lattices is None else iter(lattices)
    for batch in batches:
        aligned = list(_aligned_utterances(batch, found))
        groups = [*by_speaker(batch.speech.utterances).values()]
        usable = [
            (p.contexts != UNALIGNED).any() and (p.lattice or lattices is None) for p in aligned
        ]
        spools.append(spool := scratch.spool(len(groups)))
        for index in processes.share(len(groups)):
            spool[index] = [aligned[n] for n in groups[index] if usable[n]]
    processes.gather(None)
    return Joined(lambda: spools)


def _aligned_utterances(
    batch: AlignedBatch, lattices: Iterator[object]
) -> Iterator[AlignedUtterance]:
    speech = batch.speech
    columns = speech.frames, speech.spectra, batch.contexts, batch.states
    parts = (repeat(None) if column is None else speech.split(column) for column in columns)
    return map(AlignedUtterance._make, zip(speech.utterances, *parts, lattices, strict=False))


class EpisodeSteps(Lazy[Episodes]):
    """In an epoch each utterance is in at most one episode. `shuffle` draws the next epoch's."""

    def __init__(
        self,
        speakers: Sequence[list[AlignedUtterance]],
        warps: Sequence[float],
        settings: Learning,
        seed: int,
    ) -> None:
        self.speakers, self.warps, self.settings = speakers, warps, settings
        self.sizes, self.random = list(map(len, speakers)), random.Random(seed)
        self.shuffle()
        super().__init__(self._step, range(-(-len(self.episodes) // settings.episodes)))

    def shuffle(self) -> None:
        sources, episodes = self.settings.utterances, []
        size = sources + self.settings.targets
        for speaker, count in enumerate(self.sizes):
            shuffled = self.random.sample(range(count), count)
            episodes += [(speaker, shuffled[n : n + size]) for n in range(0, count - sources, size)]
        self.episodes = self.random.sample(episodes, len(episodes))

    def _step(self, index: int) -> Episodes:
        count, episodes = self.settings.episodes, []
        for speaker, chosen in self.episodes[index * count : (index + 1) * count]:
            aligned = self.speakers[speaker]
            episodes.append([aligned[n] for n in chosen])
        return Episodes.of(episodes, self.settings.utterances, self.warps[index % len(self.warps)])
