"""From the group `logger` of a config to the tracker of its job."""

import inspect
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

from filelock import FileLock
from hydra.utils import get_class, instantiate
from omegaconf import DictConfig

from adapt.cli.objects import as_path, plain
from adapt.errors import AdaptError
from adapt.recipes.engine import processes
from adapt.recipes.engine.run_folder import RunFolder
from adapt.recipes.engine.tracking import Tracker
from adapt.version import software


@contextmanager
def tracking(config: DictConfig, run: RunFolder) -> Iterator[Tracker | None]:
    """None without a logger, and in every process but the first."""
    if not config.get("logger") or processes.rank():
        yield None
        return
    settings = {key: value for key, value in plain(config).items() if key != "logger"}
    lock = FileLock(run.path / "logs" / ".lock")  # Two jobs would each create MLflow's experiment.
    with suppress(OSError, NotImplementedError):
        lock.acquire()
    try:
        tracker = Tracker(_logger(config), settings | {"software": software()})
    except Exception as error:  # Each logger has errors of its own.
        cause = error.__cause__ or error
        advice = '. In a clone: pip install -e ".[tracking]"' * isinstance(cause, ImportError)
        raise AdaptError(f"logger: {cause}{advice}") from None
    finally:
        lock.release()
    with tracker:
        run.curves.follow(tracker.add_point)
        yield tracker


def _logger(config: DictConfig) -> Any:
    """Unless its config names the run, the name is one that no other job has."""
    arguments = plain(config.logger)
    parameters = inspect.signature(get_class(arguments["_target_"])).parameters
    method = "-".join(str(config[group].name) for group in ("model", "adapt", "enroll"))
    name = f"{method.replace('/', '_')}-{datetime.now():%Y%m%d-%H%M%S}-{secrets.token_hex(2)}"
    arguments.setdefault("run_name" if "run_name" in parameters else "name", name)
    if folder := arguments.get("save_dir"):
        arguments["save_dir"] = folder if "://" in str(folder) else str(as_path(folder))
    return instantiate(arguments, _convert_="all")
