import shutil

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from adapt.cli.workspace import build_workspace
from adapt.features import Fbank
from adapt.recipes.frontends.mask_inputs import audio_of
from benchmarks.runs import config_of
from tests.cli.test_degenerate_speech import reconstruction
from tests.commands import run_command
from tests.networks import noise_of

SMALL = "adapt.clusters=8", "adapt.detector.gaussians=8"


@pytest.fixture
def in_noise(evaluate, tmp_path):
    rumble = lfilter([0.02], [1, -0.8], np.random.default_rng(0).normal(size=50_000))
    soundfile.write(tmp_path / "rumble.wav", rumble, 16000)
    noise = f"noise.path={tmp_path / 'rumble.wav'}", "noise.snr=20", "data.test=dev", "model=tri"
    return lambda *overrides, **how: evaluate(*noise, *overrides, **how).results


def test_reconstruction_helps_and_an_oracle_mask_needs_no_new_training(in_noise):
    estimated = in_noise("adapt=reconstruct_by_pauses", *SMALL, name="train")
    oracle = in_noise("adapt=reconstruct", *SMALL, "adapt.mask=oracle")
    assert oracle["unadapted"] == estimated["unadapted"]
    assert oracle["timings"].keys() == {"local_snr", "adapted_pass"}
    for results in (estimated, oracle):
        assert results["ler"] < results["unadapted"]["ler"]
        assert results["against_unadapted"]["difference"] < 0


@pytest.mark.parametrize(
    "overrides",
    [
        ["adapt=mvn_structured", "adapt.classes=2", "adapt.refinements=10"],
        [
            "adapt=reconstruct_by_pauses_with_cmllr",
            *(s.replace("adapt", "adapt.second") for s in SMALL),
        ],
    ],
    ids=lambda overrides: overrides[0],
)
def test_methods_help_in_noise(in_noise, overrides):
    results = in_noise(*overrides, name="train")
    assert results["wer"] < 0.8 * results["unadapted"]["wer"]


def test_noisy_training_data_is_another_model(demo_run):
    status = run_command("evaluate", f"run={demo_run.folder}", "train_noise.babble=2").status
    assert "holds no sat model" in status


def test_the_papers_mask_is_trained_and_its_pauses_may_be_known(tiny_run, tmp_path):
    settings = *tiny_run, "model=mono", *SMALL, "noise.babble=2", f"out={tmp_path}"
    assert run_command("train", *settings, "adapt=reconstruct_by_pauses").status is None
    known = "adapt=reconstruct_by_pauses", "adapt.mask=oracle_pauses"
    assert run_command("evaluate", *settings, *known).status is None


def test_the_users_noise_names_the_stage_and_is_never_the_one_that_is_scored(tiny_run, tmp_path):
    def train(seed, *more):
        soundfile.write(tmp_path / "own.wav", noise_of(1, seed).numpy(), 16000)
        settings = *reconstruction("adapt"), f"adapt.estimator.noises={tmp_path / 'own.wav'}"
        return run_command("train", *tiny_run, "model=mono", "adapt=reconstruct", *settings, *more)

    assert ["method: done" in train(seed, "test=false").err for seed in (0, 0, 1)] == [1, 0, 1]
    shutil.copy(tmp_path / "own.wav", tmp_path / "copy.wav")
    assert "keep the two apart" in train(1, f"noise.path={tmp_path / 'copy.wav'}").status


def test_a_mask_never_trains_on_the_babble_that_is_scored(tiny_run, monkeypatch):
    monkeypatch.setattr("adapt.data.noise._BABBLE_POOL", 5)
    workspace = build_workspace(config_of(*tiny_run, "noise.babble=2"))
    audio = audio_of(workspace, workspace.corpus.train, Fbank())
    scored = [talker.load()[0].half() for talker in workspace.test_noise._pool]
    assert (len(audio.waveforms), len(audio.talkers), len(scored)) == (20, 15, 5)
    assert not any(talker.equal(samples) for talker in audio.talkers for samples in scored)


def test_one_learnt_mask_serves_all_its_uses(tiny_run):
    def run(command, method, key, *more):
        settings = *tiny_run, "model=mono", f"adapt={method}", *reconstruction(key), *more
        done = run_command(command, *settings)
        assert done.status is None, done.status

    run("train", "reconstruct", "adapt", "test=false")
    run("evaluate", "reconstruct_then_cmllr", "adapt.first")
    run("evaluate", "reconstruct", "adapt", "adapt.mask=oracle")
    run("evaluate", "reconstruct", "adapt", "adapt.imputation=clusters", "adapt.clean_snr=99")
