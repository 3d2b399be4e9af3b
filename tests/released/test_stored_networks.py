"""What the second release stored for networks is found and used, with no training."""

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


def assert_reuses(done, name):
    """A random network's words hang on rounding, so the prior is compared instead."""
    assert done.status is None, done.status
    assert ": done in" not in done.err
    new, old = (load_file(Path(x, "prior.safetensors")) for x in ("out", f"results/{name}"))
    assert_close(new, old)


@pytest.mark.parametrize("name", tones.NETWORK_RUNS)
def test_a_run_needs_no_new_stage(name):
    assert_reuses(run_command("train", *tones.NETWORK_RUNS[name], "out=out"), name)


def test_a_users_copy_of_a_whole_config_still_builds():
    arguments = "--config-dir", Path.cwd(), "--config-name", "config", "out=out"
    assert_reuses(run_command("train", *arguments), "auto")


def test_a_sweep_is_not_repeated():
    assert "Already finished" in run_command("evaluate", *tones.NETWORK_SWEEP, "out=out").err


def test_a_prior_gives_the_same_state_and_scores():
    assert_close(attached_outputs(), load_file("attached.safetensors"), atol=2e-3, rtol=1e-2)
