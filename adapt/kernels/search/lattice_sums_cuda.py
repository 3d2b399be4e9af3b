"""Path sums with one program for each lattice and direction, which takes the nodes in turn.

Totals are float64, as they grow with the utterance. The exponentials of their differences are not.
"""

import torch
import triton
import triton.language as tl
from torch import Tensor

from adapt.kernels.core.launching_cuda import launch
from adapt.kernels.search.lattice_sums import Arcs

BLOCK = 32


def path_sums(arcs: Arcs) -> Tensor:
    # The backward direction is a second set of nodes and arcs, after the forward one.
    nodes, count = arcs.node_count, len(arcs.node_offsets) - 1
    reached, order = torch.cat([arcs.targets, arcs.sources + nodes]).sort(stable=True)
    left = torch.cat([arcs.sources, arcs.targets + nodes])[order]
    every = torch.arange(2 * nodes + 1, dtype=reached.dtype, device=reached.device)
    scores, gains = (values.repeat(2)[order] for values in (arcs.scores, arcs.gains))
    sums = scores.new_zeros(2, 2, nodes)
    inputs = arcs.node_offsets, torch.searchsorted(reached, every), left, scores, gains
    launch(walk, (count, 2), *inputs, sums[0], sums[1], nodes, BLOCK=BLOCK)
    return sums


@triton.jit
def walk(
    node_offsets: tl.tensor,
    arc_offsets: tl.tensor,
    left: tl.tensor,
    scores: tl.tensor,
    gains: tl.tensor,
    totals: tl.tensor,
    means: tl.tensor,
    node_count: int,
    BLOCK: tl.constexpr,
) -> None:
    lattice, backward = tl.program_id(0), tl.program_id(1)
    first, stop = tl.load(node_offsets + lattice), tl.load(node_offsets + lattice + 1)
    done = 1
    while done < stop - first:
        node = tl.where(backward == 1, node_count + stop - 1 - done, first + done)
        block, end = tl.load(arc_offsets + node), tl.load(arc_offsets + node + 1)
        peak = tl.full((), -1e30, tl.float64)
        mass, gained = tl.full((), 0, tl.float64), tl.full((), 0, tl.float64)
        while block < end:
            arcs = block + tl.arange(0, BLOCK)
            old = tl.load(left + arcs, arcs < end, 0)
            ways = tl.load(totals + old, arcs < end, 0.0, volatile=True)
            ways += tl.load(scores + arcs, arcs < end, float("-inf"))
            sums = tl.load(means + old, arcs < end, 0.0, volatile=True)
            sums += tl.load(gains + arcs, arcs < end, 0.0)
            higher = tl.maximum(peak, tl.max(ways))
            kept = tl.exp((peak - higher).to(tl.float32)).to(tl.float64)
            shares = tl.exp((ways - higher).to(tl.float32)).to(tl.float64)
            mass, gained = mass * kept + tl.sum(shares), gained * kept + tl.sum(shares * sums)
            peak = higher
            block += BLOCK
        some = tl.maximum(mass, 1.0)
        tl.store(totals + node, tl.where(mass > 0, peak + tl.log(some), float("-inf")))
        tl.store(means + node, gained / some)
        done += 1
        tl.debug_barrier()
