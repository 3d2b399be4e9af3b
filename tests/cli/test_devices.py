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
from benchmarks import gpu_report
from benchmarks.gpu_product import Product, table_of
from benchmarks.gpu_report import Difference, read_outcome
from tests.cli.test_degenerate_speech import METHODS, SMALL
from tests.commands import run_command
from tests.fake_cuda import without_triton
from tests.networks import noise_of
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
    return read_outcome(folder / "out")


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
    difference = Difference.between(found, expected)
    assert difference.utterances == 0
    assert difference.gain < 0.01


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


def test_the_report_for_a_gpus_owner_compares_two_runs(tiny_run, tmp_path):
    """Here the CPU stands on both sides."""
    settings = [own for own in tiny_run if not own.startswith("run=")]
    rows = gpu_report.compare_runs(
        {"CMLLR": settings}, "cpu", tmp_path, lambda *given: run_command(*given).status
    )
    ((name, seconds, difference),) = rows
    assert (name, difference) == ("CMLLR", Difference(0, 20, 0))
    assert {"sat", "first_pass", "adapted_pass"} <= seconds[0].keys() & seconds[1].keys()
    assert str(tmp_path) not in (page := gpu_report.page(rows, [], "1 passed", "cpu"))
    assert "| CMLLR | 0 of 20 |" in page

    words, results = read_outcome(tmp_path / "CMLLR" / "cpu" / "out")
    changed = {**words, next(iter(words)): "other words"}
    assert Difference.between((changed, results), (words, results)).utterances == 1


def test_the_report_tells_of_other_words_and_of_a_use_that_fails(
    toy_whisper, tmp_path, monkeypatch
):
    def transcribed(self, device, dtype):
        if dtype == "float16":
            raise RuntimeError(f"no such kernel in {tmp_path}")
        return (1.0 if device == "cuda" else 4.0), ["one", "two" if dtype == "float32" else "too"]

    for way in ("transcribed", "enrolled"):
        monkeypatch.setattr(Product, way, transcribed)
    monkeypatch.setattr(Product, "served", lambda *_: (2.0, ["one", "two"]))
    product = Product(str(toy_whisper), [noise_of(1)] * 2, ["a", "b"], tmp_path)
    table = "\n".join(table_of(product.uses("cuda")))
    assert "| Transcribe in float32 | 1.0 | 4.0 | 4.0 | 0 of 2 |" in table
    assert "| Enrol in bfloat16 | 1.0 | 4.0 | 4.0 | 1 of 2 |" in table
    assert "| Transcribe in float16: RuntimeError | nan | 4.0 | nan | 2 of 2 |" in table
    assert str(tmp_path) not in table
