"""Whole commands run on a GPU, real or pretended, against the same on the CPU."""

import shutil
from functools import partial
from unittest import mock

import pytest
from torch.testing import assert_close

from adapt.formats.checkpoint import load_checkpoint
from adapt.kernels.solvers import row_updates
from adapt.methods.affine import cmllr
from adapt.recipes.engine import passes
from adapt.recipes.engine.scratch import Spool
from adapt.recipes.gmm.aligned_batch import AlignedBatch
from adapt.recipes.gmm.device_search import DeviceSearch
from benchmarks.gpu_report.gmm_rows import Outcome
from tests.cli.test_degenerate_speech import METHODS, SMALL
from tests.commands import run_command
from tests.fake_cuda import without_triton
from tests.pretend_cuda import PretendCuda

LEARN = ["learn=mpe", "learn.epochs=1", "learn.beam=6", "adapt.size=3"]
# Pretending is slow, and these run inside auto, reconstruct_with_cmllr or another of the rest.
PARTS = {
    *("basis_cmllr", "common_transform", "eigen_mllr", "eigenvoice", "eigenvoice_nmf", "nmf"),
    *(
        "ivector_rdlt",
        "rdlt",
        "mvn_diag",
        "parallel",
        "reconstruct",
        "reconstruct_by_pauses",
        "series",
    ),
}


DEVICES = ["pretend", pytest.param("real", marks=pytest.mark.gpu)]


@pytest.fixture
def on_device(device, monkeypatch):
    """Calls a function with the overrides that choose the device."""

    def one_sweep(inverses, linear, counts, _):  # Each is a thousand pretended operations.
        return row_updates.maximise_rows(inverses, linear, counts, 1)

    def pretending(run):
        with without_triton(), PretendCuda() as mode:
            found = run("trainer._target_=tests.pretend_cuda.trainer")
        assert mode.operations > 100
        return found

    if device == "real":
        return lambda run: run("trainer.accelerator=cuda")
    monkeypatch.setattr(cmllr, "maximise_rows", one_sweep)
    monkeypatch.setattr("torch.cuda.mem_get_info", lambda _: (8 << 30, 8 << 30))
    # The pretence holds in one thread only.
    monkeypatch.setattr(passes, "ReadingAhead", lambda batches, *_: batches)
    return pretending


def outcome(command, tiny_run, folder, *overrides):
    done = run_command(command, *tiny_run, f"run={folder}", f"out={folder / 'out'}", *overrides)
    assert done.status is None, done.status
    return Outcome.read(folder / "out")


@pytest.mark.parametrize(
    "overrides",
    [[f"adapt={name}", *SMALL.get(name, [])] for name in METHODS if name not in PARTS]
    + [["adapt=eigenvoice", *LEARN]],
    ids=lambda overrides: overrides[0] + " learnt" * (LEARN[0] in overrides),
)
@pytest.mark.parametrize("device", DEVICES)
def test_the_cpu_finds_the_same_with_what_the_device_trained(
    tiny_run, on_device, monkeypatch, tmp_path, device, overrides
):
    if device == "pretend":  # Too slow for every search.
        monkeypatch.setattr(DeviceSearch, "on_device", overrides[0] == "adapt=map")
    folder = tiny_run.folder.with_name(device)
    found = on_device(partial(outcome, "train", tiny_run, folder, *overrides))
    copy = shutil.copytree(folder, tmp_path / "run", ignore=shutil.ignore_patterns("first_pass-*"))
    expected = outcome("evaluate", tiny_run, copy, *overrides, "trainer.accelerator=cpu")
    assert found.words == expected.words
    assert found.largest_difference_of_a_gain(expected) < 0.01


@pytest.mark.parametrize("device", DEVICES)
def test_training_on_the_device_comes_to_the_cpus_model(tiny_run, on_device, monkeypatch, device):
    """With one Gaussian a state, since splitting would make much of a rounding."""

    def model(name, *overrides):
        folder = tiny_run.folder.with_name(f"single-{name}")
        single = "model=mono", "model.mono.gaussians=1", "adapt=none", "test=false"
        assert run_command("train", *tiny_run, *single, f"run={folder}", *overrides).status is None
        return load_checkpoint(next(folder.glob("stages/mono-*"))).tensors

    found, expected = on_device(partial(model, device)), model("cpu", "trainer.accelerator=cpu")
    alike = (found.pop("alignment") == expected.pop("alignment")).all(1)
    assert alike.float().mean() > 0.995
    assert_close(found, expected, atol=0.02, rtol=0.02)


def test_batches_that_have_no_room_wait_on_disk_and_train_the_same_model(
    tiny_run, tmp_path, monkeypatch
):
    def trained(name):
        """The last stage, and how many aligned batches were written to disk."""
        with mock.patch.object(Spool, "__setitem__", side_effect=write, autospec=True) as writes:
            overrides = f"run={tmp_path / name}", "adapt=none", "test=false"
            assert run_command("train", *tiny_run, *overrides).status is None
        count = sum(isinstance(call.args[2], AlignedBatch) for call in writes.call_args_list)
        return load_checkpoint(next((tmp_path / name).glob("stages/sat-*"))).tensors, count

    write = Spool.__setitem__
    resident, written = trained("resident")
    assert written == 0
    monkeypatch.setattr(passes, "_RESIDENT_BYTES", 0)
    from_disk, written = trained("disk")
    assert written > 0
    assert_close(from_disk, resident, atol=0, rtol=0)
