"""Whole commands run on a GPU, real or pretended.

Each trains its own tiny model, so results agree only roughly. `tests/kernels` has the tight bounds.
"""

import json

import pytest

from adapt.kernels.solvers import row_updates
from adapt.methods.affine import cmllr
from adapt.recipes.engine import passes
from adapt.recipes.gmm.device_search import DeviceSearch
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


@pytest.fixture
def compare(tiny_run, tmp_path):
    def results(name, *overrides):
        done = run_command(
            "train", *tiny_run, f"out={tmp_path}", *overrides, f"run={tiny_run.folder}-{name}"
        )
        assert done.status is None, done.status
        return json.loads((tmp_path / "results.json").read_text())

    def run(device, overrides, on_device):
        found = on_device(lambda *more: results(device, *overrides, *more))
        expected = results("cpu", *overrides, "trainer.accelerator=cpu")
        assert found["enrollments"].keys() == expected["enrollments"].keys()
        assert found["wer"] == pytest.approx(expected["wer"], abs=15)
        gains = ([own["gain"] for own in r["enrollments"].values()] for r in (found, expected))
        assert sum(next(gains)) == pytest.approx(sum(next(gains)), rel=0.3, abs=0.3)

    return run


@pytest.mark.parametrize(
    "overrides",
    [[f"adapt={name}", *SMALL.get(name, [])] for name in METHODS if name not in PARTS]
    + [["adapt=eigenvoice", *LEARN]],
    ids=lambda overrides: overrides[0] + " learnt" * (LEARN[0] in overrides),
)
@pytest.mark.parametrize("device", ["pretend", pytest.param("real", marks=pytest.mark.gpu)])
def test_training_and_evaluation(compare, monkeypatch, device, overrides):
    def one_sweep(inverses, linear, counts, _):  # Each is a thousand pretended operations.
        return row_updates.maximise_rows(inverses, linear, counts, 1)

    def on_device(run):
        if device == "real":
            return run("trainer.accelerator=cuda")
        with without_triton(), PretendCuda() as mode:
            found = run("trainer._target_=tests.pretend_cuda.trainer")
        assert mode.operations > 100
        return found

    if device == "pretend":
        monkeypatch.setattr(cmllr, "maximise_rows", one_sweep)
        # The pretence holds in one thread only, and is too slow for every search.
        monkeypatch.setattr(passes, "ReadingAhead", lambda batches, *_: batches)
        monkeypatch.setattr(DeviceSearch, "on_device", overrides[0] == "adapt=map")
    compare(device, overrides, on_device)
