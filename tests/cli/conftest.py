import json
import shutil
from types import SimpleNamespace

import pytest
from filelock import FileLock

from adapt.data import Demo
from tests.commands import run_command


def trained_once(folder, *overrides):
    """What `train` printed, by whichever of xdist's workers came first."""
    with FileLock(f"{folder}.lock"):
        if not (printed := folder / "printed.json").exists():
            done = run_command("train", f"run={folder}", f"out={folder / 'out'}", *overrides)
            assert done.status is None, done.status
            printed.write_text(json.dumps(vars(done)))
    return json.loads(printed.read_text())


@pytest.fixture(scope="session")
def demo_run(common_folder, tmp_path_factory):
    """The README's first command."""
    printed = trained_once(common_folder / "demo")
    folder = shutil.copytree(common_folder / "demo", tmp_path_factory.mktemp("own") / "run")
    results = json.loads((folder / "out" / "results.json").read_text())
    return SimpleNamespace(folder=folder, results=results, corpus=Demo().root, **printed)


class SmallRun(list):
    """Overrides, with the run's `folder` and the `utterances` that it trains and tests on."""


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """A SAT model from a few passes over six demo speakers, for tests that need no accuracy."""
    utterances = [u for u in Demo().train if int(u.id[-2:]) < 8][:48]
    return quick_run(tmp_path_factory.mktemp("small"), utterances)


@pytest.fixture(scope="session")
def tiny_run(tmp_path_factory):
    """Likewise of five speakers, for tests in which each operation is slow."""
    utterances = [u for u in Demo().train if int(u.id[-2:]) < 4][:20]
    return quick_run(tmp_path_factory.mktemp("tiny"), utterances)


def quick_run(root, utterances):
    rows = (f"{u.id},{u.speaker},{u.recording.source},{' '.join(u.words)}\n" for u in utterances)
    (root / "speech.csv").write_text("id,speaker,audio,text\n" + "".join(rows))
    splits = (f"data.{split}={root / 'speech.csv'}" for split in ("train", "dev", "test"))
    passes = {"mono": 6, "tri": 2, "lda_mllt": 2, "sat": 4}
    run = SmallRun([*splits, f"run={root / 'run'}", "warps=[1.0]", "data.tuned.gaussians=300"])
    run += (f"++model.{stage}.iterations={count}" for stage, count in passes.items())
    run.folder, run.utterances = root / "run", utterances
    return run


@pytest.fixture
def evaluate(demo_run, tmp_path):
    def run(*overrides, name="evaluate"):
        out = tmp_path / "out"
        done = run_command(name, f"run={demo_run.folder}", f"out={out}", *overrides)
        assert done.status is None, done.status
        results, hypotheses = ((out / file).read_text() for file in ("results.json", "hyp.txt"))
        return SimpleNamespace(results=json.loads(results), hypotheses=hypotheses, **vars(done))

    return run


@pytest.fixture
def toy_run(toy_corpus, request, tmp_path):
    def settings(model="whisper"):
        source = request.getfixturevalue(f"toy_{model}")
        # The guard and the check would find no speech in noise, and a verdict would be chance.
        places = f"run={tmp_path}", f"out={tmp_path / 'out'}"
        return (
            *toy_corpus,
            f"model={model}",
            f"model.source={source}",
            "++model.guard=false",
            "model.verify=false",
            "model.verdict=false",
            *places,
        )

    def command(*overrides, model="whisper", name="train", fails=False):
        flags = ["-m"] * ("-m" in overrides)
        done = run_command(name, *flags, *settings(model), *(x for x in overrides if x != "-m"))
        assert (done.status is not None) == fails, done.status
        if (path := tmp_path / "out" / "results.json").exists():
            done.results = json.loads(path.read_text())
        return done

    command.settings = settings
    return command
