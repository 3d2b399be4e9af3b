"""Each Triton kernel against its torch form, at the sizes of a system for a large vocabulary.

The kernels are called directly, so that no torch form can stand in for one that fails.
"""

from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib import import_module
from typing import Any

import torch
from torch import Tensor

from adapt.kernels.core.packing import PackedMixtures, moments
from adapt.kernels.mixtures import scoring
from adapt.kernels.networks import transducer_sums
from adapt.kernels.search import lattice_sums, token_rounds, viterbi
from adapt.kernels.solvers import row_updates as rows
from benchmarks.gpu_report.bench import Bench, relative_error
from benchmarks.gpu_report.findings import Finding, agreement, speed

_DIMENSION, _WIDTH, _REPEATS = 40, 16, 7  # The second is the Gaussians of a state.
_MOST_OVER_PRODUCT = 1.5


def scores(bench: Bench) -> Iterator[Finding]:
    model, frames, states = _scoring_inputs(bench)
    on_device = _moved(bench, (model, moments(frames), states))
    operations = 2 * len(frames) * model.projection.numel()
    kernel = _kernel("mixtures.scoring", "scores")
    seconds = yield from _compared(bench, kernel, scoring._scores, on_device, operations)
    product = partial(torch.matmul, on_device[1], on_device[0].projection.T)
    bare = bench.timed(product, repeats=_REPEATS)[0]
    yield speed("time", seconds, "its bare matrix product", bare, 1 / _MOST_OVER_PRODUCT)
    yield _beside_the_cpu(bench, seconds, partial(scoring.state_scores, model, frames))


def gradients(bench: Bench) -> Iterator[Finding]:
    model, frames, states = _scoring_inputs(bench, frames=4096)
    inputs = _moved(bench, (model, moments(frames), states))
    found = scoring._scores(*inputs)
    operations = 6 * len(frames) * model.projection.numel()
    kernel, arguments = _kernel("mixtures.scoring", "gradients"), (*inputs, found, found.sin())
    yield from _compared(bench, kernel, scoring._gradients, arguments, operations, most=1e-3)


def speakers(bench: Bench) -> Iterator[Finding]:
    count, tile = 4, 128
    model, frames, _ = _scoring_inputs(bench)
    tiles = moments(frames).unflatten(0, (-1, tile))
    arguments = _moved(bench, (model, count, tiles, torch.randint(count, (len(tiles),))))
    operations = 2 * len(frames) * model.projection.numel() // count
    kernel = _kernel("mixtures.scoring", "tile_scores")
    yield from _compared(bench, kernel, scoring._tile_scores, arguments, operations)


def alignment(bench: Bench) -> Iterator[Finding]:
    """Of chains of states. With random scores no two paths tie."""
    count, length, states, labels = (2, 12, 6, 9) if bench.is_rehearsal else (256, 500, 150, 2000)
    every = torch.arange(count * states)
    is_first, is_last = every % states == 0, every % states == states - 1
    costs = torch.rand(len(every), 2)
    costs[is_first, 1] = torch.inf
    trellises = viterbi.Trellises(
        torch.arange(count + 1) * length,
        torch.arange(count + 1) * states,
        torch.randint(labels, every.shape),
        torch.stack([every, every.where(is_first, every - 1)], dim=1),
        costs,
        torch.where(is_last, 0.0, torch.inf),
        length,
    )
    arguments = trellises.to(bench.device), torch.randn(count * length, labels, device=bench.device)

    def share_of_frames(found: Any, expected: Any) -> float:
        return float((found[0] != expected[0]).float().mean() + (found[1] != expected[1]).any())

    kernel, read = _kernel("search.viterbi", "best_paths"), 6 * count * length * states
    yield from _compared(
        bench, kernel, viterbi.reference_best_paths, arguments, 0, 1e-2, share_of_frames, read
    )


def lattices(bench: Bench) -> Iterator[Finding]:
    """Each node leads to the next three."""
    count, nodes = (2, 8) if bench.is_rehearsal else (256, 300)
    sources = torch.arange(count * nodes).repeat_interleave(3)
    targets = sources + torch.arange(1, 4).repeat(count * nodes)
    inside = sources // nodes == targets // nodes
    values = torch.randn(2, int(inside.sum()), dtype=torch.float64)
    ends, offsets = (sources[inside].int(), targets[inside].int()), torch.arange(count + 1) * nodes
    arcs = lattice_sums.Arcs(*ends, values[0], values[1], offsets, count * nodes, nodes - 1)
    kernel, reference = (
        _kernel("search.lattice_sums", "path_sums"),
        lattice_sums.reference_path_sums,
    )
    seconds = yield from _compared(bench, kernel, reference, _moved(bench, (arcs,)), 0)
    yield _beside_the_cpu(bench, seconds, partial(lattice_sums.path_sums, arcs))


def transducer(bench: Bench) -> Iterator[Finding]:
    """Both directions of 30 s, with durations of up to four frames."""
    frames, labels = (6, 4) if bench.is_rehearsal else (376, 120)
    moves = torch.tensor([(x, label) for x in range(5) for label in (0, 1) if x or label])
    inputs = torch.randn(2, frames, labels, len(moves), dtype=torch.float64), moves
    kernel = _kernel("networks.transducer_sums", "path_totals")
    reference = transducer_sums.reference_path_totals
    seconds = yield from _compared(bench, kernel, reference, _moved(bench, inputs), 0)
    yield _beside_the_cpu(bench, seconds, partial(transducer_sums.path_totals, *inputs))


def row_updates(bench: Bench) -> Iterator[Finding]:
    count, size, sweeps = (2, 5, 2) if bench.is_rehearsal else (132, _DIMENSION, 10)
    roots = torch.randn(count, size, size + 1, 4 * size, dtype=torch.float64)
    counts = torch.full((count,), 4.0 * size, dtype=torch.float64)
    inputs = (roots @ roots.mT).inverse().contiguous(), 9 * roots[..., 0], counts, sweeps
    kernel, operations = (
        _kernel("solvers.row_updates", "maximise_rows"),
        6 * count * sweeps * size**3,
    )
    seconds = yield from _compared(
        bench, kernel, rows.reference_maximise_rows, _moved(bench, inputs), operations, most=1e-6
    )
    yield _beside_the_cpu(bench, seconds, partial(rows.maximise_rows, *inputs))


def beam_search(bench: Bench) -> Iterator[Finding]:
    """One round, in which each token follows three arcs."""
    count, tokens, states = (2, 20, 50) if bench.is_rehearsal else (64, 7000, 200_000)
    arcs, labels, unused = 3 * states, 2000, torch.zeros(1)
    graph = token_rounds.DeviceGraph(
        unused,
        torch.randint(states, (arcs,)),
        torch.randint(labels, (arcs,)),
        torch.rand(arcs),
        *[unused] * 3,
    )
    ends = 3 * torch.arange(1, tokens + 1).repeat(count, 1)
    shifts = 3 * torch.randint(states, (count, tokens)) + 3 - ends
    inputs = graph, torch.rand(count, tokens), ends, shifts, torch.randn(count, labels)

    def with_a_new_table(offer: Callable[..., Any], *arguments: Any) -> tuple[Tensor, ...]:
        table = torch.full((count, states), token_rounds.NO_KEY, device=bench.device)
        return *offer(*arguments, table, 3 * tokens), table & 0xFFFFFFFF

    def worst_part(found: Any, expected: Any) -> float:
        return max(relative_error([x], [y]) for x, y in zip(found, expected, strict=True))

    offers = _kernel("search.token_rounds", "offer_ways"), token_rounds.reference_offer_ways
    kernel, reference = (partial(with_a_new_table, offer) for offer in offers)
    yield from _compared(bench, kernel, reference, _moved(bench, inputs), 0, 1e-6, worst_part)


def _compared(
    bench: Bench,
    kernel: Callable[..., Any],
    reference: Callable[..., Any],
    arguments: Any,
    operations: float,
    most: float = 1e-5,
    difference: Callable[[Any, Any], float] | None = None,
    moved_bytes: int | None = None,
) -> Any:
    """It yields the findings, and returns the kernel's seconds.

    The card's limit is the longer of the times that its `operations` and its bytes need at least.
    """
    seconds, found = bench.timed(lambda: kernel(*arguments), repeats=_REPEATS)
    torch_seconds, expected = bench.timed(lambda: reference(*arguments))
    outputs = _tensors(found)
    error = (
        difference(found, expected) if difference else relative_error(outputs, _tensors(expected))
    )
    yield agreement("difference from the torch form", error, most)
    yield speed("time", seconds, "the torch form", torch_seconds)
    moved_bytes = moved_bytes or sum(x.nbytes for x in (*_tensors(arguments), *outputs))
    floors = {"bandwidth": moved_bytes / _bandwidth(bench)}
    if operations:
        floors["arithmetic"] = operations / _arithmetic_rate(bench, outputs[0].dtype)
    limit = max(floors, key=floors.__getitem__)
    yield Finding("share of the card's limit", f"{floors[limit] / seconds:.1%} of its {limit}")
    return seconds


def _beside_the_cpu(bench: Bench, seconds: float, call: Callable[[], Any]) -> Finding:
    return speed("time", seconds, "the CPU's compiled form", bench.timed(call, "cpu")[0])


@cache
def _bandwidth(bench: Bench) -> float:
    """Bytes a second, read and written, in a large copy."""
    values = torch.randn(1 << (20 if bench.is_rehearsal else 27), device=bench.device)
    return 2 * values.nbytes / bench.timed(values.clone, repeats=_REPEATS)[0]


@cache
def _arithmetic_rate(bench: Bench, dtype: torch.dtype) -> float:
    """Operations a second in a large matrix product, without TF32."""
    size = 256 if bench.is_rehearsal else 4096
    matrix = torch.randn(size, size, dtype=dtype, device=bench.device)
    return 2 * size**3 / bench.timed(lambda: matrix @ matrix, repeats=_REPEATS)[0]


def _scoring_inputs(bench: Bench, frames: int = 16384) -> tuple[PackedMixtures, Tensor, Tensor]:
    states, frames = (8, 256) if bench.is_rehearsal else (2048, frames)
    means, precisions = torch.randn(states * _WIDTH, _DIMENSION), 0.5 + torch.rand(1, _DIMENSION)
    constants = -(means.square() * precisions).sum(1, keepdim=True) / 2
    projection = torch.cat([means * precisions, -precisions.expand_as(means) / 2, constants], dim=1)
    offsets, log_weights = _WIDTH * torch.arange(states + 1), torch.rand(len(means)).log()
    model = PackedMixtures(projection, offsets, torch.arange(len(means)), log_weights, _WIDTH)
    return model, torch.randn(frames, _DIMENSION), torch.arange(states)


def _kernel(module: str, function: str) -> Callable[..., Any]:
    return getattr(import_module(f"adapt.kernels.{module}_cuda"), function)


def _moved(bench: Bench, value: Any) -> Any:
    if isinstance(value, tuple):
        parts = [_moved(bench, part) for part in value]
        return getattr(type(value), "_make", tuple)(parts)
    return value.to(bench.device) if isinstance(value, Tensor) else value


def _tensors(value: Any) -> list[Tensor]:
    if isinstance(value, tuple):
        return [tensor for part in value for tensor in _tensors(part)]
    return [value] if isinstance(value, Tensor) else []
