"""What earlier releases stored is found and used, with no training. `record.py` wrote the files."""

import json
import re
import shutil
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file
from torch.testing import assert_close

from adapt import Frontend
from adapt.formats.checkpoint import load_checkpoint
from adapt.formats.sphinx.arrays import read_gaussians
from adapt.frontend import FrontendState
from adapt.report.results import read_results
from tests.commands import run_command
from tests.released import tones

STORED = Path(__file__).with_name("stored")
RELEASE = STORED / "release_1"


@pytest.fixture(autouse=True)
def _beside_the_stored_files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "copy"))
    tones.write_corpus()


def assert_holds(new, old):
    for key, value in old.items():
        assert new[key] == (pytest.approx(value, 0.01) if isinstance(value, float) else value), key


def assert_as_released(done, name):
    assert done.status is None, done.status
    assert not re.findall(r"(\w+): done in", done.err)
    assert Path("out/hyp.txt").read_text() == Path("results", name, "hyp.txt").read_text()
    new, old = (json.loads(Path(x, "results.json").read_text()) for x in ("out", f"results/{name}"))
    assert old.keys() <= new.keys()
    for key in old.keys() - {"config", "timings", "enrollments", "software"}:
        assert new[key] == old[key], key
    for speaker, enrollment in old["enrollments"].items():
        assert_holds(new["enrollments"][speaker], enrollment)


@pytest.mark.parametrize("name", tones.RUNS)
def test_a_run_gives_its_results_with_no_new_stage(name):
    assert_as_released(run_command("train", *tones.RUNS[name], "out=out"), name)


def test_every_kind_of_stage_is_stored_and_opens():
    stages = list(Path("run/stages").iterdir())
    kinds = "features spectra local_snr mono tri lda_mllt sat tied mean_voice alignment method "
    kinds += "learnt lattices graph first_pass"
    assert {path.name.partition("-")[0] for path in stages} == set(kinds.split())
    assert all(load_checkpoint(path).tensors for path in stages)


def test_a_sweep_is_not_repeated_and_is_reported_beside_new_results():
    done = run_command("evaluate", *tones.SWEEP, "enroll.utterances=0,1,2", "out=out")
    assert (done.status, done.err.count("Already finished")) == (None, 2)
    assert re.search(r"^enroll.utterances +unadapted +WER", done.out, re.M)
    seconds = {
        x.settings["enroll.utterances"]: x.enrolment_seconds for x in read_results([Path("sweep")])
    }
    assert seconds[2] == pytest.approx(seconds[1])  # which another processor may have stored
    assert seconds[1] > seconds[0] == 0


def test_a_prior_enrols_the_same_model():
    done = run_command("enroll", *tones.ENROLMENT, "prior=results/mean_voice", "out=out")
    assert done.status is None, done.status
    new, old = (json.loads(Path(x, "adapted.json").read_text()) for x in ("out", "enrolled"))
    assert_holds(new, old)
    assert_close(
        *(read_gaussians(Path(x, "means")) for x in ("out", "enrolled")), atol=1e-2, rtol=0
    )


@pytest.mark.parametrize("name", tones.EXPORTS)
@torch.no_grad()
def test_an_exported_frontend_and_its_state_give_their_features(name):
    folder = Path("frontends", name)
    state = FrontendState.load(folder / "state.safetensors")["ann"]
    audio = torch.tensor(tones.samples_of(9))[None, :8000] / 32768
    expected = load_file(folder / "expected.safetensors")["features"]
    assert_close(Frontend.load(folder)(audio, state=state)[0], expected, atol=5e-3, rtol=1e-3)


def test_a_run_under_former_defaults_is_found_and_recognises_its_corpus():
    stored = shutil.copytree(STORED / "former_defaults", Path("former/stages"))
    names = [path.name for path in stored.iterdir()]
    sizes = "adapt.second.eigenvoices.size=2", "adapt.second.nmf.size=2"
    settings = [setting for setting in tones.GMM if not setting.startswith("warps")]
    places = "data.test=train", "run=former", "out=out"
    done = run_command("evaluate", *settings, "adapt=eigenvoice_nmf", *sizes, *places)
    assert done.status is None
    assert "defaults of an earlier release" in done.err
    assert all(name in done.err for name in names if not name.startswith("sat"))
    assert Path("out/hyp.txt").read_text() == Path("corpus/train/text").read_text()
