"""Forced alignment of many utterances: by beam search on the CPU, and together on a GPU."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from adapt.kernels.core.dispatch import on_cpu
from adapt.kernels.core.packing import PackedMixtures
from adapt.kernels.core.threads import parallel_map
from adapt.kernels.mixtures.scoring import PackedScorer
from adapt.kernels.search.viterbi import Trellises, best_paths
from adapt.search.alignment import LM_WEIGHT, TranscriptGraph

# From frames (T, D) and tied states (N,) to log-likelihoods (T, N).
StateScorer = Callable[[Tensor, Tensor], Tensor]
_MOST_CELLS = 1 << 27  # Frames by graph states, of two bytes each.


def align(
    graphs: Sequence[TranscriptGraph], score: StateScorer, utterances: Sequence[Tensor]
) -> list[np.ndarray | None]:
    """The contexts (T, 4) of each utterance's frames, or None if it is too short for its words."""
    found: dict[int, np.ndarray | None] = {}
    if any(frames.is_cuda for frames in utterances):
        for group in _by_length(graphs, utterances):
            own = align_together([graphs[i] for i in group], score, [utterances[i] for i in group])
            found.update(zip(group, own, strict=True))

    def alone(index: int) -> np.ndarray | None:
        graph, frames = graphs[index], utterances[index]
        if isinstance(score, PackedScorer) and _scored_singly(score.model, frames):
            contexts = graph.align_frames(score.model, frames)
            if contexts is not None:
                return contexts
        return graph.align(score(frames, torch.from_numpy(graph.states).to(frames.device)))

    rest = [index for index in range(len(graphs)) if index not in found]
    found.update(zip(rest, parallel_map(alone, rest), strict=True))
    return [found[index] for index in range(len(graphs))]


def align_together(
    graphs: Sequence[TranscriptGraph], score: StateScorer, utterances: Sequence[Tensor]
) -> list[np.ndarray | None]:
    frames, lengths = torch.cat(list(utterances)), list(map(len, utterances))
    tied = np.concatenate([_tied_states(graph) for graph in graphs])
    states, labels = np.unique(tied, return_inverse=True)
    scores = score(frames, torch.from_numpy(states).to(frames.device)) / LM_WEIGHT
    path, complete = best_paths(_trellises(graphs, labels, lengths).to(frames.device), scores)
    contexts = np.concatenate([graph.contexts for graph in graphs])[path.cpu().numpy()]
    parts = zip(np.split(contexts, np.cumsum(lengths)[:-1]), complete.tolist(), strict=True)
    return [own if found else None for own, found in parts]


def _scored_singly(model: PackedMixtures, frames: Tensor) -> bool:
    """States that share their Gaussians are cheaper to score together."""
    private = len(model.members) == len(model.projection)
    return private and on_cpu(frames, model.projection, dtype=torch.float32)


def _by_length(
    graphs: Sequence[TranscriptGraph], utterances: Sequence[Tensor]
) -> Iterator[list[int]]:
    """Groups that fit in memory. An utterance that is empty, or too long alone, is in none."""
    group: list[int] = []
    states = 0
    for index in sorted(range(len(graphs)), key=lambda index: len(utterances[index])):
        length, size = len(utterances[index]), len(graphs[index].contexts)
        if 0 < length * size <= _MOST_CELLS:
            if length * (states + size) > _MOST_CELLS:
                yield group
                group, states = [], 0
            group.append(index)
            states += size
    if group:
        yield group


def _tied_states(own: TranscriptGraph) -> np.ndarray:
    labels = np.zeros(len(own.contexts), int)
    labels[own.graph.arcs["target"]] = own.graph.arcs["label"]
    return own.states[labels]


def _trellises(
    transcripts: Sequence[TranscriptGraph], labels: np.ndarray, lengths: list[int]
) -> Trellises:
    graphs = [own.graph for own in transcripts]
    offsets = np.cumsum([0, *(len(graph.final_costs) for graph in graphs)])
    shifts = offsets[:-1].repeat([len(graph.arcs) for graph in graphs])
    arcs = np.concatenate([graph.arcs for graph in graphs])
    order = (arcs["target"] + shifts).argsort(stable=True)
    targets = (arcs["target"] + shifts)[order]
    places = targets, np.arange(len(targets)) - targets.searchsorted(targets)
    fan_in = 1 << int(places[1].max()).bit_length()
    sources = np.arange(offsets[-1])[:, None].repeat(fan_in, axis=1)
    costs = np.full(sources.shape, np.inf, np.float32)
    sources[places] = (np.concatenate([graph.sources for graph in graphs]) + shifts)[order]
    costs[places] = arcs["cost"][order]
    final_costs = np.concatenate([graph.final_costs for graph in graphs])
    frames = torch.tensor([0, *lengths]).cumsum(0)
    return Trellises(
        frames,
        torch.from_numpy(offsets),
        torch.from_numpy(labels),
        torch.from_numpy(sources),
        torch.from_numpy(costs),
        torch.from_numpy(final_costs),
        max(lengths),
    )
