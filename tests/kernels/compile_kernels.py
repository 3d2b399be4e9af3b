"""Compiles each kernel for the arguments that its own launcher gives it. It needs no GPU."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import torch
import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource
from triton.runtime.jit import mangle_type

from adapt.kernels.core.packing import PackedMixtures
from adapt.kernels.mixtures import scoring_cuda as scoring
from adapt.kernels.networks import transducer_sums_cuda as transducer_sums
from adapt.kernels.search import lattice_sums_cuda as lattice_sums
from adapt.kernels.search import token_rounds_cuda as token_rounds
from adapt.kernels.search import viterbi_cuda as viterbi
from adapt.kernels.search.lattice_sums import Arcs
from adapt.kernels.search.token_rounds import DeviceGraph
from adapt.kernels.search.viterbi import Trellises
from adapt.kernels.solvers import row_updates_cuda as row_updates


def resources(cubin):
    """The registers of a thread, and the bytes that did not fit in them."""
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(cubin)
        command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", file.name]
        usage = subprocess.check_output(command, text=True)
    return (int(re.search(rf"{name}:(\d+)", usage)[1]) for name in ("REG", "STACK"))


def compile_only(kernel, grid, *arguments, **constants):
    options = {"num_warps": constants.pop("num_warps", 4)}
    signature = dict(zip(kernel.arg_names, map(mangle_type, arguments), strict=False))
    source = ASTSource(kernel, signature | dict.fromkeys(constants, "constexpr"), constants)
    for arch in (80, 90):
        built = triton.compile(source, GPUTarget("cuda", arch, 32), options)
        registers, spilt = resources(built.asm["cubin"])
        print(kernel.__name__, registers, spilt, file=sys.stderr)
        assert registers < 255
        assert spilt <= 16  # bytes
        assert "tf32" not in built.asm["ptx"]
        assert built.metadata.shared <= 48 * 1024
        print(kernel.__name__, re.search(r"\.target (sm_\d+)", built.asm["ptx"])[1])


if __name__ == "__main__":
    scoring.launch = viterbi.launch = lattice_sums.launch = row_updates.launch = compile_only
    whole, real, edges = torch.arange(4), torch.zeros(4), torch.tensor([0, 4])
    model, moments = PackedMixtures(torch.zeros(4, 81), edges, whole, real, 4), torch.zeros(4, 81)
    scores = scoring.scores(model, moments, whole * 0)
    scoring.gradients(model, moments, whole * 0, scores, scores)
    viterbi.best_paths(Trellises(edges, edges, whole, scores.long(), scores, real, 4), scores)
    lattice_sums.path_sums(
        Arcs(whole.int(), whole.int(), real.double(), real.double(), edges, 4, 3)
    )
    systems = torch.zeros(1, 40, 41, 41, dtype=torch.float64)
    row_updates.maximise_rows(systems, systems[..., 0], real[:1].double(), 2)
    token_rounds.launch, tokens = compile_only, torch.zeros(2, 7000)
    graph, places = DeviceGraph(whole, whole, whole, real, whole, real, whole), tokens.long()
    token_rounds.offer_ways(graph, tokens, places, places, scores, places, 9)
    transducer_sums.launch = compile_only
    transducer_sums.path_totals(torch.zeros(2, 9, 150, 9).double(), places[:, :9].T)
