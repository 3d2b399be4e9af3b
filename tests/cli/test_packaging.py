import os
import re
import subprocess
import sys
import zipfile

import pytest

from adapt.cli.config_folder import CONFIGS
from adapt.cli.jobs import Job
from benchmarks.runs import config_of
from tests.cli.test_degenerate_speech import FOR_NETWORKS
from tests.commands import PROJECT

CHOICES = [
    f"{path.parent.name}={path.stem}"
    for path in sorted(CONFIGS.glob("*/[!_]*.yaml"))
    if path.parent.name != "experiment"
    and path.stem not in FOR_NETWORKS
    and not re.search("^(folder|source):", path.read_text(), re.M)
]


@pytest.mark.parametrize("choice", CHOICES)
def test_every_config_builds_its_objects(choice, tmp_path):
    config = config_of(choice.replace("=several", "=[an4,demo]"), f"run={tmp_path}")
    recipe = Job(config).recipe
    assert [stage.name for stage in recipe.experiment.stages] == config.model.stages
    assert (recipe.method is None) == (choice == "adapt=none")


def test_the_wheel_carries_the_configs_and_the_commands(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=PROJECT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    entry_points = next(tmp_path.glob("site/*/entry_points.txt")).read_text()
    module, function = re.search(r"adapt-evaluate = (.*):(.*)", entry_points).groups()
    script = f"import {module} as m; print(m.CONFIGS); m.{function}()"
    shown = subprocess.check_output(
        [sys.executable, "-c", script, "--help"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(tmp_path / "site")},
        text=True,
    )
    assert str(tmp_path / "site" / "adapt" / "configs") in shown
    assert "speechocean" in shown
