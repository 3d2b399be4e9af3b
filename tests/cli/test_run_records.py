import json
import shutil

from adapt.cli import commands
from adapt.cli.config_folder import CONFIGS
from adapt.cli.parsing.entry import hydra_command
from tests.commands import run_command


def test_a_run_is_evaluated_as_it_was_trained_after_a_default_has_changed(
    tiny_run, tmp_path, monkeypatch
):
    run = *tiny_run, "model=mono", "adapt=eigenvoice", f"run={tmp_path}", "adapt.size=2"
    assert run_command("train", *run, "test=false", "enroll.seconds=1").status is None
    (path,) = (tmp_path / "configs").iterdir()
    recorded = json.loads(path.read_text())
    assert (recorded["config"]["adapt"]["size"], recorded["overrides"][-1]) == (
        2,
        "enroll.seconds=1",
    )

    later = shutil.copytree(CONFIGS, tmp_path / "later")
    method = later / "adapt" / "eigenvoice.yaml"
    method.write_text(method.read_text().replace("map_frames: 3", "map_frames: 4"))
    monkeypatch.setattr("adapt.cli.jobs.CONFIGS", later)
    evaluate = hydra_command(later, "evaluate")(commands.evaluate.__wrapped__)
    done = run_command(evaluate, *run, "enroll=cross", f"out={tmp_path}/out")
    assert (done.status, "defaults of an earlier release" in done.err) == (None, True)
    used = json.loads((tmp_path / "out/results.json").read_text())["config"]
    assert (used["adapt"]["map_frames"], used["enroll"]["name"]) == (3, "cross")
    assert used["enroll"]["seconds"] is None
    for other in ("adapt.size=3", "adapt.map_frames=4"):
        assert "Train it with" in run_command(evaluate, *run, other).status
    shutil.rmtree(tmp_path / "configs")
    assert "Train it with" in run_command(evaluate, *run).status
