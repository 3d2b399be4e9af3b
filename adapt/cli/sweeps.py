"""Sweeps: a folder for each job's results, and one summary of all jobs at the end."""

import json
import math
import shutil
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.experimental.callback import Callback
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from adapt.cli.advice import TRAIN_IT, training_command
from adapt.compat.sweep_cells import as_released

_NOTE = "job.json"
PLACES = "run", "out", "trainer", "logger", "test"  # Results do not depend on these.


def in_sweep() -> bool:
    return HydraConfig.initialized() and HydraConfig.get().mode == RunMode.MULTIRUN


def cell_folder(config: dict[str, Any]) -> Path:
    """The same for the same settings."""
    from adapt.formats.checkpoint import stage_id

    label = "-".join(str(config[group]["name"]) for group in ("model", "adapt", "enroll"))
    settings = as_released({key: value for key, value in config.items() if key not in PLACES})
    folder = Path(HydraConfig.get().sweep.dir).expanduser() / stage_id(
        label.replace("/", "_"), settings
    )
    _note(folder=str(folder))
    return folder


def as_job(job: Callable[[], float | None]) -> float | None:
    """In a sweep a failure is noted and counts as the worst result, so that the others go on."""
    try:
        return job()
    except (Exception, SystemExit) as error:
        if isinstance(error, SystemExit) and not isinstance(error.code, str):  # A signal.
            raise
        processes = sys.modules.get("adapt.recipes.engine.processes")
        if not in_sweep() or (processes and processes.count() > 1):  # The others would wait.
            raise
        message = str(error) if isinstance(error, SystemExit) else traceback.format_exc().strip()
        print(message, file=sys.stderr)
        _note(
            error=message.splitlines()[-1] if "Traceback" in message else message,
            settings=list(HydraConfig.get().overrides.task),
        )
        return math.inf


def _note(**content: object) -> None:
    path = Path(HydraConfig.get().runtime.output_dir) / _NOTE
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content))


class Summary(Callback):
    """Jobs may run in other processes and on other hosts, so each leaves a note in its folder."""

    def on_multirun_start(self, config: DictConfig, **_: Any) -> None:
        # The time is fixed when it is first read, and jobs inherit it.
        subdir = OmegaConf.to_container(config.hydra.sweep, resolve=False)["subdir"]  # type: ignore[index,call-overload]
        config.hydra.sweep.subdir = str(subdir).partition("/")[0]
        self.jobs = Path(config.hydra.sweep.dir) / config.hydra.sweep.subdir
        config.hydra.sweep.subdir = subdir

    def on_multirun_end(self, config: DictConfig, **_: Any) -> None:
        from adapt.cli.reporting import show
        from adapt.recipes.engine import processes

        if processes.rank():
            return
        paths = sorted(self.jobs.glob(f"*/{_NOTE}"), key=lambda path: (len(str(path)), path))
        notes = [json.loads(path.read_text()) for path in paths]
        if self.jobs.name.startswith(".jobs-"):
            shutil.rmtree(self.jobs, ignore_errors=True)
        if folders := [Path(note["folder"]) for note in notes if "folder" in note]:
            show(folders)
            print(f"For a page with figures: adapt report {self.jobs.parent} --out report")
        if failed := [note for note in notes if "error" in note]:
            sys.exit(_describe_failures(failed))


def _describe_failures(notes: Sequence[Mapping[str, Any]]) -> str:
    lines, untrained = [f"{len(notes)} of the jobs failed:"], False
    for note in notes:
        cause, advised, _ = note["error"].partition(f" {TRAIN_IT}")
        lines.append(f"{' '.join(note['settings'])}: {cause}")
        untrained |= bool(advised)
    if untrained:
        lines.append("This trains what is missing, and finishes the sweep:")
        lines.append(f"  {training_command(sys.argv[1:])}")
    return "\n".join(lines)
