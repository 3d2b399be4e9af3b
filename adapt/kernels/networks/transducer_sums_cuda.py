"""A transducer's path totals, with one program for each lattice and a thread for each label."""

import triton
import triton.language as tl
from torch import Tensor

from adapt.kernels.core.launching_cuda import launch


def path_totals(arriving: Tensor, moves: Tensor) -> Tensor:
    count, frames, labels, arcs = arriving.shape
    totals, block = arriving.new_zeros(count, frames, labels), triton.next_power_of_2(labels)
    sizes = {"ARCS": arcs, "BLOCK": max(32, block)}
    launch(sweep_diagonals, (count,), arriving, moves.int(), totals, frames, labels, **sizes)
    return totals


@triton.jit
def sweep_diagonals(
    arriving: tl.tensor,
    moves: tl.tensor,
    totals: tl.tensor,
    frames: int,
    labels: int,
    ARCS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    label, diagonal = tl.arange(0, BLOCK), 1
    while diagonal < frames + labels - 1:
        frame = diagonal - label
        inside = (label < labels) & (frame >= 0) & (frame < frames)
        node = (tl.program_id(0) * frames + frame) * labels + label
        peak, mass = tl.full((BLOCK,), -1e30, tl.float64), tl.zeros((BLOCK,), tl.float64)
        for arc in tl.static_range(ARCS):
            passed_frames, passed_labels = tl.load(moves + 2 * arc), tl.load(moves + 2 * arc + 1)
            exists = inside & (frame >= passed_frames) & (label >= passed_labels)
            old = node - passed_frames * labels - passed_labels
            way = tl.load(totals + old, exists, 0.0, volatile=True)
            way += tl.load(arriving + node * ARCS + arc, exists, float("-inf"))
            # Totals grow with the utterance, but their differences are safe in float32.
            higher = tl.maximum(peak, way)
            mass *= tl.exp((peak - higher).to(tl.float32)).to(tl.float64)
            mass += tl.exp((way - higher).to(tl.float32)).to(tl.float64)
            peak = higher
        total = tl.where(mass > 0, peak + tl.log(tl.maximum(mass, 1.0)), float("-inf"))
        tl.store(totals + node, total, inside)
        diagonal += 1
        tl.debug_barrier()
