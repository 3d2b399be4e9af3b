import json
import shlex
from itertools import product

import pytest
from hydra import compose, initialize_config_dir
from torch.testing import assert_close

from adapt.cli.config_folder import CONFIGS
from adapt.cli.jobs import Job
from adapt.formats.checkpoint import load_checkpoint
from benchmarks.runs import trained_method
from tests.commands import run_command

EXPERIMENTS = {path.stem for path in CONFIGS.glob("experiment/*.yaml")}


@pytest.fixture
def sweep(tiny_run, tmp_path):
    def run(*overrides, command="train"):
        return run_command(
            command, "-m", *tiny_run, "model=tri", f"hydra.sweep.dir={tmp_path}", *overrides
        )

    run.cells = lambda: [json.loads(path.read_text()) for path in tmp_path.glob("*/results.json")]
    return run


def test_cells_share_their_stages_survive_a_failure_and_are_not_repeated(sweep, tiny_run):
    grid = "adapt=map,mllr", "enroll=cross", "decode.beam=7.5"
    done = sweep(*grid, "enroll.utterances=1,-1,2")
    assert done.status.startswith("2 of the jobs failed")
    assert "enroll.utterances=-1" in done.status
    assert len(sweep.cells()) == 4
    assert done.err.count("first_pass: done") == 1
    assert "enroll.utterances" in done.out.rpartition("Wilcoxon by speaker")[2]
    again = sweep(*grid, "enroll.utterances=1,2,0", command="evaluate")
    assert (again.status, again.err.count("Already finished"), len(sweep.cells())) == (None, 4, 6)


def test_an_evaluation_sweep_names_the_one_command_that_finishes_it(sweep):
    sweep("adapt=none", "test=false")
    failed = sweep("adapt=nmf", "adapt.size=3", "enroll.seconds=1,2", command="evaluate").status
    assert failed.count("holds no nmf") == 2
    words = shlex.split(failed.splitlines()[-1])
    done = run_command("train", *words[2:])
    assert (done.status, len(sweep.cells())) == (None, 2)


def test_a_cell_is_made_again_when_its_speech_has_changed(sweep, tiny_run, tmp_path):
    rows = (tiny_run.folder.parent / "speech.csv").read_text().splitlines(True)
    for count in (3, 2):
        (tmp_path / "test.csv").write_text("".join(rows[: 1 + count]))
        assert "Already" not in sweep("adapt=none", f"data.test={tmp_path / 'test.csv'}").err
    assert sweep.cells()[0]["words"] == sum(len(u.words) for u in tiny_run.utterances[:2])


@pytest.mark.parametrize(
    ("method", "trainings"),
    [
        (["adapt=eigenvoice", "adapt.refinements=0"], 1),
        (["adapt=eigen_mllr", "adapt.classes=2"], 1),
        (["adapt=basis_cmllr", "adapt.prior_weight=5"], 1),
        (["adapt=eigenvoice", "adapt.refinements=1"], 2),
    ],
)
def test_a_sweep_over_sizes_trains_once_where_bases_nest(sweep, tiny_run, method, trainings):
    done = sweep(*method, "adapt.size=2,3", "test=false")
    assert (done.status, done.err.count("method: done")) == (None, trainings)
    # A second warp of 1 is another stage's name for the same speech.
    shared, alone = (
        trained_method(*tiny_run, "model=tri", *method, "adapt.size=2", x)[1]
        for x in ("seed=0", "warps=[1]")
    )
    assert_close(
        *({k: x.abs() for k, x in method.state_dict().items()} for method in (shared, alone)),
        atol=1e-3,
        rtol=1e-3,
    )


def test_the_joblib_launcher_with_the_optuna_sweeper(sweep, tmp_path):
    plugins = "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra/sweeper=optuna"
    trials = "hydra.sweeper.n_trials=2", "hydra.sweeper.n_jobs=2", "hydra.sweeper.sampler.seed=0"
    assert sweep(*plugins, *trials, "adapt=none", "decode.lm_weight=interval(1,40)").status is None
    best = min(cell["wer"] for cell in sweep.cells())
    assert len(sweep.cells()) == 2
    assert f"best_value: {best}" in (tmp_path / "optimization_results.yaml").read_text()


def test_the_submitit_launcher(sweep):
    done = sweep("hydra/launcher=submitit_local", "adapt=cmllr")
    assert (done.status, len(sweep.cells())) == (None, 1)
    assert "A change is against" in done.out


@pytest.mark.parametrize("name", sorted(EXPERIMENTS - {"networks"}))  # That one needs a prior.
def test_every_row_of_an_experiment_builds_and_is_its_own(name, request):
    if name.startswith("network"):
        request.getfixturevalue("whisper_tiny")
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        params = compose(
            "train", [f"experiment={name}"], return_hydra_config=True
        ).hydra.sweeper.params
        first, *rest = ([f"{key}={x}" for x in values.split(",")] for key, values in params.items())
        rows = list(product(first, *(parts[-1:] for parts in rest)))
        configs = [compose("train", [f"experiment={name}", *row]) for row in rows]
    for config in configs:
        Job(config)
    assert len({(config.model.name, str(config.adapt)) for config in configs}) == len(rows) > 1


def test_zhangs_own_system_normalises_speakers_and_adapts_weights(tiny_run, tmp_path):
    sizes = "model.pooled.components=12", "model.pooled.iterations=3", "latent_vectors=2"
    row = "+experiment/zhang_paper=weights", "enroll.utterances=2", "adapt.first.steps=3"
    done = run_command(
        "train", *tiny_run, "experiment=zhang_paper", *sizes, *row, f"out={tmp_path}"
    )
    assert done.status is None, done.status
    stored = load_checkpoint(next(tiny_run.folder.glob("stages/pooled-*"))).tensors
    assert stored["model.canonical.members"].bincount().float().mean() > 3
    assert not stored["model.canonical.gaussians.means"].equal(
        stored["model.mixtures.gaussians.means"]
    )
    results = json.loads((tmp_path / "results.json").read_text())
    assert all(enrollment["gain"] > 0 for enrollment in results["enrollments"].values())
