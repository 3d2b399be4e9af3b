"""Every method's config, on speech from which little or nothing can be learnt."""

import json
import math

import numpy as np
import pytest
import soundfile

from adapt.cli.config_folder import CONFIGS
from adapt.search import Decoder
from tests.commands import run_command

RDLT = ["adapt.regions=4", "adapt.training.epochs=1", "adapt.training.beam=6"]
IVECTORS = [*RDLT, "adapt.ivectors.size=4", "adapt.ivectors.gaussians=8"]
MVN = ["adapt.classes=2", "adapt.refinements=2"]


def reconstruction(key):
    sizes = "clusters=4", "detector.gaussians=4", "estimator.steps=3", "estimator.tuning_steps=2"
    return [f"{key}.{size}" for size in sizes]


SMALL = {
    "auto": ["adapt.long.first.size=50", "adapt.brief.second.nmf.training_steps=5"],
    "basis_cmllr": ["adapt.size=50"],
    "ivector_rdlt": IVECTORS,
    "mvn_diag": MVN,
    "mvn_structured": MVN,
    "rdlt": RDLT,
    "rdlt_ivector_joint": IVECTORS,
    "reconstruct": reconstruction("adapt"),
    "reconstruct_by_pauses": reconstruction("adapt")[:2],
    "reconstruct_then_cmllr": reconstruction("adapt.first"),
    "reconstruct_with_cmllr": reconstruction("adapt.second"),
    "vtln": ["adapt.steps=2"],
}
FOR_NETWORKS = "mean_voice", "suta", "tune", "tune_ctc"
VARIANTS = (
    "mllr_block",
    "mvn_eigenvectors",
    *(f"reconstruct_by_pauses_{x}_cmllr" for x in ("then", "with")),
)
METHODS = sorted(
    {path.stem for path in CONFIGS.glob("adapt/*.yaml")} - {"none", *FOR_NETWORKS, *VARIANTS}
)


@pytest.fixture(scope="module")
def folders(small_run, tmp_path_factory):
    """One ordinary speaker alone, and among the others."""
    root, speech = tmp_path_factory.mktemp("degenerate"), small_run.utterances[0].load()[0].numpy()
    hiss = np.random.default_rng(0).normal(scale=1e-3, size=16000)
    recordings = {
        "ordinary": np.concatenate([u.load()[0] for u in small_run.utterances[:4]]),
        "no_frames": speech[8000:8010],
        "one_frame": speech[8000:8400],
        "identical_frames": np.tile(speech[8000:8160], 602),
        "digital_silence": np.zeros(16000),
        "only_hiss": hiss,
        "long_silence": np.concatenate([np.zeros(300 * 16000), speech]),
        "few_gaussians": speech[8000:11000],
    }
    for folder, names in {"alone": ["ordinary"], "all": recordings}.items():
        (root / folder).mkdir()
        for name in names:
            soundfile.write(root / folder / f"{name}.wav", recordings[name], 16000)
    return root


@pytest.mark.parametrize("method", METHODS)
def test_results_are_finite_and_a_bad_speaker_harms_no_other(
    small_run, folders, tmp_path, monkeypatch, method
):
    search, finite = Decoder.__call__, []

    def watched(decoder, graph, scores):
        finite.append(bool(scores.isfinite().all()))
        return search(decoder, graph, scores)

    def run(folder):
        settings = f"adapt={method}", *SMALL.get(method, []), "decode.beam=8", f"out={tmp_path}"
        done = run_command("train", *small_run, f"data.test={folders / folder}", *settings)
        assert done.status is None, done.status
        lines = (tmp_path / "hyp.txt").read_text().splitlines()
        said = next(line for line in lines if line.startswith("ordinary "))
        return json.loads((tmp_path / "results.json").read_text()), said, done.err

    alone, expected, _ = run("alone")
    monkeypatch.setattr(Decoder, "__call__", watched)
    results, found, log = run("all")
    assert len(finite) >= 7
    assert all(finite)
    assert all(math.isfinite(entry["gain"]) for entry in results["enrollments"].values())
    assert "no_frames" in results["failed"]
    assert f"Fallback: no_frames: {results['fallbacks']['no_frames']}" in log
    assert found == expected
    by_itself, together = (r["enrollments"]["ordinary"] for r in (alone, results))
    assert together.pop("fallback") == by_itself.pop("fallback")
    assert together == pytest.approx(by_itself, rel=1e-3, abs=1e-4)
