"""What the second release stored for networks is found and used, with no training."""

import re
import shutil
from pathlib import Path

import pytest
from safetensors.torch import load_file
from torch.testing import assert_close

from tests.commands import run_command
from tests.released import tones
from tests.released.record import attached_outputs


@pytest.fixture(autouse=True)
def _beside_the_stored_files(tmp_path, monkeypatch):
    release = Path(__file__).with_name("stored") / "release_2"
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "copy"))
    tones.write_corpus()


def assert_reuses(done, name, new_stages=()):
    """A random network's words hang on rounding, so the prior is compared instead."""
    assert done.status is None, done.status
    assert set(re.findall(r"(\w+): done in", done.err)) == set(new_stages)
    new, old = (load_file(Path(x, "prior.safetensors")) for x in ("out", f"results/{name}"))
    assert_close({key: new[key] for key in old}, old)


def test_a_mean_voice_needs_no_new_stage():
    assert_reuses(run_command("train", *tones.NETWORK_RUNS["mean_voice"], "out=out"), "mean_voice")


def test_auto_is_evaluated_as_it_was_trained_and_training_only_adds_the_curvature():
    done = run_command("evaluate", *tones.NETWORK_RUNS["auto"], "out=out")
    assert done.status is None, done.status
    assert "defaults of an earlier release" in done.err
    assert ": done in" not in done.err
    done = run_command("train", *tones.NETWORK_RUNS["auto"], "out=out")
    assert_reuses(done, "auto", ["clips", "curvature"])


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_a_prior_without_a_curvature_needs_no_training_data(command):
    shutil.rmtree("corpus/train")
    done = run_command(command, *tones.CTC, "adapt=auto", "model.prior=results/auto", "out=out")
    assert done.status is None, done.status
    assert "`map` is left out" in done.err


def test_a_prior_without_a_curvature_still_enrols():
    places = "source=ctc", "speech=corpus/few", "prior=results/auto", "out=out", "verify=false"
    done = run_command("enroll", *places, "adapt=auto")
    assert done.status is None, done.status
    assert "`map` is left out" in done.err


def test_a_sweep_is_not_repeated():
    assert "Already finished" in run_command("evaluate", *tones.NETWORK_SWEEP, "out=out").err


def test_a_prior_gives_the_same_state_and_scores():
    assert_close(attached_outputs(), load_file("attached.safetensors"), atol=2e-3, rtol=1e-2)
