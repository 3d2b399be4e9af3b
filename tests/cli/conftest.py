import contextlib
import io
import json
import sys
from types import SimpleNamespace
from unittest import mock

import pytest

from adapt.cli import commands
from adapt.data import Demo


def run_command(name, *overrides):
    """Run a command in this process, where the imports and compiled code are already loaded."""
    out, err, status = io.StringIO(), io.StringIO(), None
    with (
        mock.patch.object(sys, "argv", [f"{name}.py", *map(str, overrides)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            getattr(commands, name)()
        except SystemExit as stop:
            status = stop.code
    return SimpleNamespace(out=out.getvalue(), err=err.getvalue(), status=status)


@pytest.fixture(scope="session")
def command():
    return run_command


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
