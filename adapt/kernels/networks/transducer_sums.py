"""Sums over the paths of a transducer's lattice, whose node (t, u) is t frames and u labels in."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from adapt.kernels.core.dispatch import as_array, on_cpu, use_triton, with_triton

Move = tuple[int, int]  # the frames and the labels that an arc passes; never both 0


def occupancies(leaving: Tensor, moves: Sequence[Move]) -> tuple[Tensor, Tensor]:
    """The log of the summed scores of all paths, and each arc's share (T + 1, U + 1, A) of that.

    `leaving` (T + 1, U + 1, A) has the log-scores of the A `moves` out of each node, in float64.
    Paths lead from (0, 0) to (T, U).
    """

    def shifted(values: Tensor, frames: int, labels: int) -> Tensor:
        return pad(values, (labels, 0, frames, 0), value=-torch.inf)[
            : len(values), : values.shape[1]
        ]

    arriving = torch.stack([shifted(leaving[..., n], *move) for n, move in enumerate(moves)], 2)
    # From the end, the lattice is one of the same kind.
    both = torch.stack([arriving, leaving.flip(0, 1)])
    forward, reverse = path_totals(both, torch.tensor(moves).to(leaving.device))
    onward = torch.stack([shifted(reverse, *move) for move in moves], 2).flip(0, 1)
    total = forward[-1, -1]
    return total, (forward[..., None] + leaving + onward - total).exp().nan_to_num(0.0)


def path_totals(arriving: Tensor, moves: Tensor) -> Tensor:
    """(B, T, U): the log of the summed scores of the paths from (0, 0) to each node.

    `arriving` (B, T, U, A) has the log-scores of the `moves` (A, 2) into each node.
    """
    if on_cpu(arriving):
        from adapt.kernels.networks.transducer_sums_cpu import sum_paths

        return torch.from_numpy(sum_paths(as_array(arriving), as_array(moves)))
    if use_triton(arriving, dtype=torch.float64):
        kernel = "networks.transducer_sums.path_totals"
        return with_triton(kernel, reference_path_totals, arriving, moves)
    return reference_path_totals(arriving, moves)


def reference_path_totals(arriving: Tensor, moves: Tensor) -> Tensor:
    """The nodes with the same t + u do not depend on each other, and are taken together."""
    count, frames, labels, _ = arriving.shape
    totals = arriving.new_full((count, frames, labels), -torch.inf)
    totals[:, 0, 0] = 0
    for diagonal in range(1, frames + labels - 1):
        first, stop = max(0, diagonal - frames + 1), min(labels, diagonal + 1)
        label = torch.arange(first, stop, device=arriving.device)
        frame = diagonal - label
        old_frame, old_label = frame[:, None] - moves[:, 0], label[:, None] - moves[:, 1]
        ways = totals[:, old_frame.clamp(min=0), old_label.clamp(min=0)] + arriving[:, frame, label]
        is_outside = (old_frame < 0) | (old_label < 0)
        totals[:, frame, label] = ways.masked_fill(is_outside, -torch.inf).logsumexp(2)
    return totals
