"""Forced alignment of many utterances: by beam search on the CPU, and together on a GPU."""

from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from adapt.errors import AdaptError
from adapt.kernels.core.dispatch import as_array, on_cpu
from adapt.kernels.core.packing import PackedMixtures
from adapt.kernels.core.threads import parallel_map
from adapt.kernels.mixtures.scoring import PackedScorer
from adapt.kernels.search.viterbi import Trellises, best_paths
from adapt.search.alignment import LM_WEIGHT, QUICK_BEAM, TranscriptGraphs

# From frames (T, D) and tied states (N,) to log-likelihoods (T, N).
StateScorer = Callable[[Tensor, Tensor], Tensor]
UNALIGNED = -1  # fills the path and the contexts of an utterance that could not be aligned
_MOST_CELLS = 1 << 27  # Frames by graph states, of two bytes each.
_BEAMS = np.float32(QUICK_BEAM), np.float32(4 * QUICK_BEAM)


def align(
    graphs: TranscriptGraphs, score: StateScorer, utterances: Sequence[Tensor]
) -> list[np.ndarray | None]:
    """The contexts (T, 4) of each utterance's frames, or None if it is too short for its words."""
    paths = paths_of(graphs, score, utterances)
    return [graphs.shapes.contexts[path] if len(path) else None for path in paths]


def paths_of(
    graphs: TranscriptGraphs, score: StateScorer, utterances: Sequence[Tensor]
) -> list[np.ndarray]:
    """The graph states (T,) of each utterance's frames, or none at all if it cannot be aligned."""
    lengths = [len(frames) for frames in utterances]
    path = aligned_path(graphs, score, torch.cat(list(utterances)), lengths).cpu().numpy()
    return [part[part != UNALIGNED] for part in np.split(path, np.cumsum(lengths)[:-1])]


def aligned_path(
    graphs: TranscriptGraphs, score: StateScorer, frames: Tensor, lengths: Sequence[int]
) -> Tensor:
    """The graph state (T,) of each of the packed frames (T, D), on their device."""
    path = torch.full((len(frames),), UNALIGNED, device=frames.device)
    edges, waiting = [0, *accumulate(lengths)], {n for n, size in enumerate(lengths) if size}
    if frames.is_cuda:
        for group in _groups(graphs, lengths):
            span, sizes = slice(edges[group.start], edges[group.stop]), lengths[group]
            path[span] = align_together(graphs, group.start, score, frames[span], sizes)
            waiting -= set(range(group.start, group.stop))
    elif isinstance(score, PackedScorer) and _scored_singly(score.model, frames):
        waiting -= _align_on_demand(graphs, score.model, frames, edges, path.numpy())

    def alone(index: int) -> None:
        graph, span = graphs[index], slice(edges[index], edges[index + 1])
        best = graph.path(score(frames[span], torch.from_numpy(graph.states).to(frames.device)))
        if best is not None:
            path[span] = torch.from_numpy(best + graphs.shapes.state_offsets[index]).to(path)

    parallel_map(alone, sorted(waiting))
    return path


def align_together(
    graphs: TranscriptGraphs, first: int, score: StateScorer, frames: Tensor, lengths: Sequence[int]
) -> Tensor:
    """As `aligned_path`, by an exact search, for the graphs from `first` on that have `lengths`."""
    offsets = graphs.shapes.state_offsets[first : first + len(lengths) + 1]
    states, labels = np.unique(graphs.states[offsets[0] : offsets[-1]], return_inverse=True)
    scores = score(frames, torch.from_numpy(states).to(frames.device)) / LM_WEIGHT
    trellises = _trellises(graphs, offsets, labels, lengths, frames.device)
    path, complete = best_paths(trellises, scores)
    found = complete.repeat_interleave(trellises.frame_offsets.diff(), output_size=len(frames))
    return (path + int(offsets[0])).where(found, UNALIGNED)


def _scored_singly(model: PackedMixtures, frames: Tensor) -> bool:
    """States that share their Gaussians are cheaper to score together."""
    private = len(model.members) == len(model.projection)
    return private and on_cpu(frames, model.projection, dtype=torch.float32)


def _align_on_demand(
    graphs: TranscriptGraphs,
    model: PackedMixtures,
    frames: Tensor,
    edges: Sequence[int],
    path: np.ndarray,
) -> set[int]:
    """Fills `path` without scoring the states that no path is near. Returns who was aligned."""
    from adapt.kernels.search.alignment_cpu import fill_path

    width = 2 * frames.shape[1] + 1
    if graphs.states.max() >= len(model.offsets) - 1 or model.projection.shape[1] != width:
        raise AdaptError("the transcripts' states or the frames are not the model's")
    shapes, rows, scale = graphs.shapes, as_array(frames), np.float32(1 / LM_WEIGHT)
    arcs = graphs.arc_offsets, shapes.sources, graphs.costs, shapes.final_costs, graphs.states
    mixtures, offsets = (*map(as_array, model[:4]), model.widest), shapes.state_offsets.tolist()

    def one(index: int) -> bool:
        span, states = slice(edges[index], edges[index + 1]), offsets[index : index + 2]
        return any(
            fill_path(*states, arcs, rows[span], mixtures, scale, beam, path[span])
            for beam in _BEAMS
        )

    return {index for index, found in enumerate(parallel_map(one, range(len(graphs)))) if found}


def _groups(graphs: TranscriptGraphs, lengths: Sequence[int]) -> Iterator[slice]:
    """Runs of utterances that fit in memory. One that is too long alone is in none."""
    offsets, first = graphs.shapes.state_offsets.tolist(), 0
    while first < len(lengths):
        stop = longest = 0
        for index in range(first, len(lengths)):
            if max(longest, lengths[index]) * (offsets[index + 1] - offsets[first]) > _MOST_CELLS:
                break
            stop, longest = index + 1, max(longest, lengths[index])
        if longest:
            yield slice(first, stop)
        first = max(stop, first + 1)


def _trellises(
    graphs: TranscriptGraphs,
    offsets: np.ndarray,
    labels: np.ndarray,
    lengths: Sequence[int],
    device: torch.device,
) -> Trellises:
    """Of the graphs that begin at the state `offsets`. The arcs are padded on the device."""
    first, shapes = int(offsets[0]), graphs.shapes
    arc_offsets = graphs.arc_offsets[first : offsets[-1] + 1]
    arc_span, fan_in = slice(arc_offsets[0], arc_offsets[-1]), int(np.diff(arc_offsets).max())

    def sent(values: np.ndarray) -> Tensor:
        return torch.from_numpy(values).to(device)

    bounds = sent(arc_offsets - arc_offsets[0])[:, None]
    arcs = bounds[:-1] + torch.arange(1 << (fan_in - 1).bit_length(), device=device)
    real = arcs < bounds[1:]
    itself = torch.arange(len(arcs), device=device)[:, None]
    return Trellises(
        sent(np.cumsum([0, *lengths])),
        sent(offsets - first),
        sent(labels),
        (sent(shapes.sources[arc_span])[arcs * real].long() - first).where(real, itself),
        sent(graphs.costs[arc_span])[arcs * real].where(real, torch.inf),
        sent(shapes.final_costs[first : offsets[-1]]),
        max(lengths),
    )
