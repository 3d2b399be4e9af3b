"""Phone lattices: the alternatives that a search found, with their alignments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

NO_PHONE = -1


class Links(NamedTuple):
    """A lattice in steps of one frame or none. Node 0 is its start, and the last node its end."""

    sources: np.ndarray
    targets: np.ndarray
    costs: np.ndarray
    states: np.ndarray  # the tied state of the frame, or -1 without one
    phones: np.ndarray  # on the first frame of a phone, that phone; elsewhere NO_PHONE
    words: np.ndarray  # or -1
    node_times: np.ndarray


@dataclass(frozen=True, eq=False)
class Lattice:
    """The likeliest paths through one utterance, as a graph.

    A arcs, each one phone with its best alignment, sorted by their source.

    Arcs lead to higher nodes, from node 0 to the last. Costs are the graph's alone, so any model
    can score the frames.
    """

    sources: np.ndarray  # (A,)
    targets: np.ndarray  # (A,)
    costs: np.ndarray  # (A,)
    phones: np.ndarray  # (A,); NO_PHONE on an arc without frames
    starts: np.ndarray  # (A,): the first frame
    lengths: np.ndarray  # (A,): in frames
    word_counts: np.ndarray  # (A,)
    states: np.ndarray  # (sum of lengths,): tied states, arc after arc
    words: np.ndarray  # (sum of word_counts,)

    @classmethod
    def of(cls, links: Links) -> Self:
        from adapt.kernels.search.lattice_walks_cpu import phone_paths

        times, order = links.node_times, links.targets.argsort(stable=True)
        sources, targets, costs, states, phones, words = (field[order] for field in links[:-1])
        nodes = np.unique(np.concatenate([sources[phones != NO_PHONE], [0, len(times) - 1]]))
        incoming = targets.searchsorted(np.arange(len(times) + 1))
        ends, sizes, steps = phone_paths(incoming, sources, phones != NO_PHONE, nodes)
        ranks = np.zeros(len(times), np.int32)
        ranks[nodes[times[nodes].argsort(stable=True)]] = np.arange(len(nodes))

        origins = ranks[sources[steps[sizes.cumsum() - sizes]]]
        order = origins.argsort(stable=True)
        steps = steps[origins.repeat(sizes).argsort(stable=True)]
        firsts = sizes[order].cumsum() - sizes[order]
        starts, spoken = times[sources[steps[firsts]]], words[steps] >= 0
        return cls(
            origins[order],
            ranks[ends[order]],
            np.add.reduceat(costs[steps], firsts).astype(np.float32),
            phones[steps[firsts]].astype(np.int32),
            starts.astype(np.int32),
            (times[ends[order]] - starts).astype(np.int32),
            np.add.reduceat(spoken, firsts, dtype=np.int32),
            states[steps][states[steps] >= 0].astype(np.int32),
            words[steps][spoken].astype(np.int32),
        )

    @property
    def frame_count(self) -> int:
        return int((self.starts + self.lengths).max())

    @property
    def depth(self) -> float:
        """How many arcs cross a frame, on average."""
        return len(self.states) / max(1, self.frame_count)

    def oracle_errors(self, reference: Sequence[int]) -> int:
        """The word errors of the path that has the fewest."""
        from adapt.kernels.search.lattice_walks_cpu import fewest_errors

        offsets, said = np.append(0, self.word_counts.cumsum()), np.array(reference, np.int64)
        return fewest_errors(self.sources, self.targets, offsets, self.words, said)
