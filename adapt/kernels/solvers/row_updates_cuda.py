"""Row updates with one program for each speaker: in torch they are thousands of tiny launches."""

import triton
import triton.language as tl
from torch import Tensor

from adapt.kernels.core.launching_cuda import launch


def maximise_rows(inverses: Tensor, linear: Tensor, counts: Tensor, sweeps: int) -> Tensor:
    speakers, size, columns = linear.shape
    out, centres = linear.new_empty(linear.shape), inverses @ linear[..., None]
    block = triton.next_power_of_2(columns)
    warps = max(4, block**2 // 256)  # With fewer, the matrices would overflow the registers.
    sizes = sweeps * size, size, columns
    launch(
        sweep_rows,
        (speakers,),
        inverses,
        centres,
        counts,
        out,
        *sizes,
        BLOCK=block,
        num_warps=warps,
    )
    return out


@triton.jit
def sweep_rows(
    inverses: tl.tensor,
    centres: tl.tensor,
    counts: tl.tensor,
    out: tl.tensor,
    steps: int,
    size: int,
    columns: int,
    BLOCK: tl.constexpr,
) -> None:
    """W and A^-1 stay in registers, padded with zeros."""
    speaker, index = tl.program_id(0).to(tl.int64), tl.arange(0, BLOCK)
    down, across = index[:, None], index[None, :]
    a_inverse = ((down == across) & (down < size)).to(tl.float64)
    rows, count = a_inverse, tl.load(counts + speaker)
    step = speaker * 0
    while step < steps:
        i = step % size
        start = (speaker * size + i) * columns
        system = tl.load(
            inverses + (start + down) * columns + across, (down < columns) & (across < size), 0.0
        )
        centre = tl.load(centres + start + index, index < columns, 0.0)
        cofactors = tl.sum(tl.where(across == i, a_inverse, 0.0), 1)
        direction = tl.sum(system * cofactors[None, :], 1)
        first, second = tl.sum(centre * cofactors), tl.sum(direction * cofactors)
        root = tl.sqrt(first * first + 4 * second * count)
        row = 2 * count / (first + tl.where(first >= 0, root, -root)) * direction + centre
        moved = row - tl.sum(tl.where(down == i, rows, 0.0), 0)
        change = tl.sum(moved[:, None] * a_inverse, 0)
        scaled = cofactors / (1 + tl.sum(moved * cofactors))
        a_inverse -= scaled[:, None] * change[None, :]
        rows = tl.where(down == i, row[None, :], rows)
        step += 1
    tl.store(
        out + (speaker * size + down) * columns + across, rows, (down < size) & (across < columns)
    )
