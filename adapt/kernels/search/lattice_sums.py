"""Sums over the paths of lattices: the two halves of the forward-backward algorithm."""

from typing import NamedTuple

import torch
from torch import Tensor

from adapt.kernels.core.dispatch import as_array, on_cpu, use_triton, with_triton


class Arcs(NamedTuple):
    """A arcs of B lattices, sorted by their source. Each leads to a higher one of the N nodes."""

    sources: Tensor  # (A,)
    targets: Tensor  # (A,)
    scores: Tensor  # (A,) float64
    gains: Tensor  # (A,) float64
    node_offsets: Tensor  # (B + 1,): a lattice starts at its first node and ends at its last
    node_count: int
    longest: int  # the most arcs on one path


def path_sums(arcs: Arcs) -> Tensor:
    """(2, 2, N): the log of the summed scores of paths, and their expected sum of gains.

    Both are given for the paths from the start to each node, and for those from there to the end.
    """
    if on_cpu(arcs.scores):
        from adapt.kernels.search.lattice_walks_cpu import sum_paths

        return torch.from_numpy(sum_paths(*map(as_array, arcs[:5])))
    if use_triton(arcs.scores, dtype=torch.float64):
        return with_triton("search.lattice_sums.path_sums", reference_path_sums, arcs)
    return reference_path_sums(arcs)


def reference_path_sums(arcs: Arcs) -> Tensor:
    forward = _from(arcs.node_offsets[:-1], arcs.sources.long(), arcs.targets.long(), arcs)
    backward = _from(arcs.node_offsets[1:] - 1, arcs.targets.long(), arcs.sources.long(), arcs)
    return torch.stack([forward, backward], dim=1)


def _from(origins: Tensor, old: Tensor, new: Tensor, arcs: Arcs) -> Tensor:
    """Every node is renewed in every step, and is right once the steps reach its longest path."""
    zeros = arcs.scores.new_zeros(arcs.node_count)
    starts = (zeros - torch.inf).index_fill(0, origins, 0)
    totals, means = starts, zeros
    for _ in range(arcs.longest):
        ways = totals[old] + arcs.scores
        peaks = starts.scatter_reduce(0, new, ways, "amax").clamp(min=-1e300)
        shares = (ways - peaks[new]).exp()
        masses = starts.exp().index_add(0, new, shares)
        means = zeros.index_add(0, new, shares * (means[old] + arcs.gains)) / masses.clamp(min=1)
        totals = peaks + masses.log()
    return torch.stack([totals, means])
