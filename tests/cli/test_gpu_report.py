"""The report for a GPU's owner: it outlives any row, and its rows hold to CUDA's rules."""

import math
import os
import re
import sys
import time
from unittest import mock

import pytest
import torch

from adapt.kernels.core import dispatch
from adapt.recipes.engine import passes
from benchmarks.gpu_report import (
    api_rows,
    kernel_rows,
    peer_rows,
    plan,
    random_whisper,
    supervision,
    transducer_rows,
)
from benchmarks.gpu_report.bench import Bench
from benchmarks.gpu_report.findings import AGREES, DIFFERS, Finding, agreement
from benchmarks.gpu_report.page import Page
from benchmarks.gpu_report.plan import ROWS, Row, Setting, rows_named
from tests.commands import PROJECT
from tests.pretend_cuda import PretendCuda


def misbehaving(bench, how):
    yield Finding("before it", "seen")
    if how == "raises":
        raise ValueError(f"no such thing in {bench.scratch}")
    if how == "crashes":
        os.abort()
    if how == "falls back":
        dispatch.with_triton("no.such.kernel", lambda: None)
    time.sleep(600 * (how == "hangs"))
    yield agreement("a difference", math.nan if how == "differs" else 0, 1)


def test_a_row_that_fails_crashes_or_hangs_costs_only_itself(tmp_path, monkeypatch):
    ways = "raises", "falls back", "differs", "lacks", "crashes", "works", "hangs", "is late"
    work = "tests.cli.test_gpu_report:misbehaving"
    rows = [Row(x, 100, work, (x,), ("no_such_package",) * (x == "lacks"), False) for x in ways]
    page = Page(tmp_path / "report.md", rows, setting := Setting("cpu", tmp_path))
    run = supervision._Worker.run

    def with_little_time_to_hang(worker, row, deadline, page):
        fit = run(worker, row, time.time() + 1 if row.name == "hangs" else deadline, page)
        monkeypatch.setattr(supervision, "_LEAST_SECONDS", math.inf if row.name == "hangs" else 3)
        return fit

    monkeypatch.setattr(supervision._Worker, "run", with_little_time_to_hang)
    supervision.run_rows(rows, setting, 500, page)
    states = "failed", "failed", "differs", "skipped", "failed", "done", "failed", "not reached"
    assert tuple(outcome.state for outcome in page.outcomes.values()) == states
    text = (tmp_path / "report.md").read_text()
    assert (text.count("| before it | seen |"), text.count("in misbehaving")) == (6, 3)
    assert all(x in text for x in ("needs no_such_package", "in SCRATCH", "Triton failed"))
    assert not any(str(private) in text for private in (tmp_path, PROJECT, sys.prefix))


def test_the_plan_fits_its_time_and_rows_are_chosen_by_name():
    bare = [row for row in ROWS if row.name not in ("ct2", "server")]
    assert plan.START_SECONDS + sum(row.seconds for row in bare) <= plan.GPU_SECONDS
    chosen = rows_named(["lora,gmm.nmf"], "a/source")
    assert [row.name for row in chosen] == ["lora.source", "lora.small", "lora.turbo", "gmm.nmf"]
    with pytest.raises(ValueError, match="no row gm"):
        rows_named(["gm"], None)


def test_the_manuals_wheels_are_all_that_the_rows_need_beside_the_machines_own():
    manual = (PROJECT / "docs/gpu.md").read_text().lower().replace("-", "_")
    needed = {name for row in ROWS if row.name not in ("ct2", "server") for name in row.packages}
    assert [name for name in needed if not re.search(rf"(\b|_){name}", manual)] == []


@pytest.mark.skipif(torch.cuda.is_available(), reason="the report itself runs them on the GPU")
@pytest.mark.parametrize(
    "name", ["alignment", "lattices", "transducer", "row_updates", "beam_search"]
)
def test_a_kernels_row_agrees_and_notices_a_wrong_kernel(tmp_path, monkeypatch, name):
    bench, kernel_of = Bench(Setting("cpu", tmp_path)), kernel_rows._kernel
    assert next(getattr(kernel_rows, name)(bench)).verdict == AGREES

    def wrong(*names):
        def kernel(*arguments):
            kernel_rows._tensors(found := kernel_of(*names)(*arguments))[0].add_(1)
            return found

        return kernel

    monkeypatch.setattr(kernel_rows, "_kernel", wrong)
    assert next(getattr(kernel_rows, name)(bench)).verdict == DIFFERS


@pytest.mark.skipif(torch.cuda.is_available(), reason="the report itself runs them on the GPU")
def test_the_networks_rows_hold_to_cudas_rules_for_devices(tmp_path, monkeypatch):
    monkeypatch.setitem(random_whisper.SHAPES, "tiny", random_whisper.Shape(64, 1, 1))
    monkeypatch.setattr(api_rows, "_CLIPS", 2)
    monkeypatch.setattr(transducer_rows, "_CLIPS", 2)
    monkeypatch.setattr(passes, "ReadingAhead", lambda batches, *_: batches)
    monkeypatch.setattr(Bench, "timed", lambda bench, call, *_, **__: bench.timed_once(call))
    random_whisper.random_whisper(tmp_path, "tiny")
    with PretendCuda() as mode, mock.patch.object(peer_rows, "_BEAMS", 2):
        bench = Bench(Setting("cuda", tmp_path))
        findings = [
            *api_rows.verbs(bench, "float32", False),
            *peer_rows.generate(bench, "tiny"),
            *peer_rows.lora(bench, "tiny"),
            *transducer_rows.parakeet(bench),
        ]
    assert mode.operations > 1000
    assert DIFFERS not in [finding.verdict for finding in findings]
