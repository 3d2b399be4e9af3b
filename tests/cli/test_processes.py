"""Two processes under DDP, with three batches and two, against one process."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from torch.testing import assert_close

from adapt.formats.checkpoint import load_checkpoint
from tests.cli import in_two_processes
from tests.cli.test_degenerate_speech import SMALL
from tests.cli.test_devices import LEARN
from tests.cli.test_sequence_training import dev_losses
from tests.commands import run_command

EXACT = {name: [f"adapt={name}", *SMALL.get(name, [])] for name in ("auto", "mvn_structured")}
BY_GRADIENT = {
    "rdlt": ["adapt=rdlt_ivector_joint", *SMALL["rdlt_ivector_joint"]],
    "learnt": ["adapt=eigenvoice", *LEARN, "learn.episodes=2"],
}


@pytest.fixture(scope="module")
def runs(tiny_run, tmp_path_factory):
    def jobs(folder, *more):
        return [
            [
                *tiny_run,
                *settings,
                f"run={folder}",
                f"out={folder / name}",
                "trainer.accelerator=cpu",
                *more,
            ]
            for name, settings in (EXACT | BY_GRADIENT).items()
        ]

    one, two = tmp_path_factory.mktemp("one"), tmp_path_factory.mktemp("two")
    variables = {
        "JOBS": json.dumps([str(two), *jobs(two, "trainer.devices=2")]),
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "OMP_NUM_THREADS": "1",
    }
    command = [sys.executable, in_two_processes.__file__]
    done = subprocess.run(
        command, env=os.environ | variables, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    with pytest.MonkeyPatch.context() as patch:
        in_two_processes.watch(patch.setattr, notes := {})
        alone = [run_command("train", *overrides) for overrides in jobs(one)]
    assert [done.status for done in alone] == [None] * len(alone)
    shares = [json.loads((two / f"{rank}.json").read_text()) for rank in range(2)]
    log = "".join(done.err for done in alone)
    return SimpleNamespace(one=one, two=two, notes=notes, shares=shares, log=log, shared=done)


def test_each_utterance_counts_once_and_the_statistics_are_the_same(runs, tiny_run):
    first, second = (share["ids"] for share in runs.shares)
    assert (len(first), len(second)) == (12, 8)
    assert sorted(first + second) == sorted(u.id for u in tiny_run.utterances)
    for share in runs.shares:
        for name in ("counts", "sums"):
            found, expected = (
                torch.tensor(x[name], dtype=torch.float64) for x in (share, runs.notes)
            )
            assert_close(found, expected, atol=1e-9, rtol=1e-12)


def test_the_models_and_the_results_are_the_same(runs):
    for stage in ("sat", "first_pass"):
        (path,) = runs.one.glob(f"stages/{stage}-*")
        found, expected = (
            load_checkpoint(run / "stages" / path.name) for run in (runs.two, runs.one)
        )
        assert_close(found.tensors, expected.tensors, atol=1e-3, rtol=1e-3)
    for name in EXACT:
        assert (runs.two / name / "hyp.txt").read_text() == (
            runs.one / name / "hyp.txt"
        ).read_text()


def test_training_by_gradient_starts_alike_and_takes_steps(runs):
    """A step has a batch from each process, so the paths then differ."""
    found, expected = dev_losses(runs.shared.stderr), dev_losses(runs.log)
    assert len(found) == 2 * len(BY_GRADIENT)
    assert found[::2] == pytest.approx(expected[::2], abs=1e-4)
    assert all(after != before for before, after in zip(found[::2], found[1::2], strict=True))


def test_one_process_speaks_and_nothing_is_left_behind(runs):
    assert runs.shared.stderr.count("sat: done") == 1
    assert runs.shared.stdout.count("sat, unadapted") == len(EXACT | BY_GRADIENT)
    assert not list(runs.two.glob(".scratch*"))


def test_batches_side_by_side_train_the_same_model(runs, tiny_run, tmp_path, monkeypatch):
    monkeypatch.setattr("adapt.data.batching._BATCH_FRAMES", in_two_processes.BATCH_FRAMES)
    threads = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        settings = f"run={tmp_path}", "test=false", "trainer.accelerator=cpu"
        assert run_command("train", *tiny_run, *settings).status is None
    finally:
        torch.set_num_threads(threads)
    (path,) = tmp_path.glob("stages/sat-*")
    found, expected = (load_checkpoint(run / "stages" / path.name) for run in (tmp_path, runs.one))
    assert_close(found.tensors, expected.tensors, atol=1e-3, rtol=1e-3)
