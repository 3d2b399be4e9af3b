import json
from types import SimpleNamespace

import pytest

from adapt.data import Demo
from tests.commands import run_command


@pytest.fixture(scope="session")
def demo_run(tmp_path_factory):
    """The README's first command."""
    folder = tmp_path_factory.mktemp("run")
    done = run_command("train", f"run={folder}", f"out={folder / 'out'}")
    assert done.status is None, done.status
    results = json.loads((folder / "out" / "results.json").read_text())
    return SimpleNamespace(folder=folder, results=results, corpus=Demo().root, **vars(done))


@pytest.fixture
def evaluate(demo_run, tmp_path):
    def run(*overrides, name="evaluate"):
        out = tmp_path / "out"
        done = run_command(name, f"run={demo_run.folder}", f"out={out}", *overrides)
        assert done.status is None, done.status
        results, hypotheses = ((out / file).read_text() for file in ("results.json", "hyp.txt"))
        return SimpleNamespace(results=json.loads(results), hypotheses=hypotheses, **vars(done))

    return run
