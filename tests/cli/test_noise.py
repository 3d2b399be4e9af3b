import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from tests.commands import run_command

SMALL = "adapt.clusters=8", "adapt.detector.gaussians=8"


@pytest.fixture
def in_noise(evaluate, tmp_path):
    rumble = lfilter([0.02], [1, -0.8], np.random.default_rng(0).normal(size=50_000))
    soundfile.write(tmp_path / "rumble.wav", rumble, 16000)
    noise = f"noise.path={tmp_path / 'rumble.wav'}", "noise.snr=20", "data.test=dev", "model=tri"
    return lambda *overrides, **how: evaluate(*noise, *overrides, **how).results


def test_reconstruction_helps_and_an_oracle_mask_needs_no_new_training(in_noise):
    estimated = in_noise("adapt=reconstruct", *SMALL, name="train")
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
        ["adapt=reconstruct_with_cmllr", *(s.replace("adapt", "adapt.second") for s in SMALL)],
    ],
    ids=lambda overrides: overrides[0],
)
def test_methods_help_in_noise(in_noise, overrides):
    results = in_noise(*overrides, name="train")
    assert results["wer"] < 0.8 * results["unadapted"]["wer"]


def test_noisy_training_data_is_another_model(demo_run):
    status = run_command("evaluate", f"run={demo_run.folder}", "train_noise.babble=2").status
    assert "holds no sat model" in status
