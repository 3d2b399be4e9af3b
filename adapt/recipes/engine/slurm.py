"""Under Slurm: who starts the processes of a run, and requeueing before the time limit."""

import logging
import os
import signal
import subprocess
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from lightning.pytorch.plugins.environments import (
    LightningEnvironment,
    SLURMEnvironment,
    TorchElasticEnvironment,
)

from adapt.errors import AdaptError
from adapt.recipes.engine import processes
from adapt.recipes.engine.termination import handling

log = logging.getLogger(__name__)


def trainer_options(devices: int = 1, nodes: int = 1) -> dict[str, Any]:
    """For a `Trainer` with so many devices on each of so many nodes.

    Lightning alone takes the tasks of the allocation for processes, even if srun has not
    started them, and then waits for them.
    """
    if not _manages_processes():
        return {}
    by_submitit = "SUBMITIT_EXECUTOR" in os.environ  # Its command line cannot be run again.
    if devices * nodes == 1 or (_tasks() == nodes == 1 and not by_submitit):
        return {"plugins": [LightningEnvironment()]}
    layout = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "1")
    if layout != (f"{devices}(x{nodes})" if nodes > 1 else str(devices)):
        advice = (
            f"hydra.launcher.nodes={nodes} hydra.launcher.tasks_per_node={devices}"
            if by_submitit
            else f"srun --nodes={nodes} --ntasks-per-node={devices}"
        )
        raise AdaptError(
            f"trainer.devices={devices} on {nodes} node(s) needs a task for each device, but Slurm "
            f"started {_tasks()}. Use {advice}"
        )
    os.environ["SLURM_NTASKS_PER_NODE"] = str(devices)  # --ntasks leaves it unset.
    return {"plugins": [SLURMEnvironment(auto_requeue=False)]}


def warn_of_idle_tasks() -> None:
    if _manages_processes() and _tasks() > processes.count():
        log.warning(
            "Slurm started %d tasks, and each does all of the work. To share it, set "
            "trainer.devices to the tasks on a node, and +trainer.num_nodes",
            _tasks(),
        )


def requeueing() -> AbstractContextManager[None]:
    """SIGUSR1, as from `sbatch --signal=USR1@90`, puts the job back in the queue.

    Slurm then sends SIGTERM to every task.
    """
    if "SLURM_JOB_ID" not in os.environ or signal.getsignal(signal.SIGUSR1) != signal.SIG_DFL:
        return nullcontext()
    return handling(signal.SIGUSR1, _requeue)


def _requeue() -> None:
    if not processes.rank():
        job = os.environ["SLURM_JOB_ID"]
        if array := os.environ.get("SLURM_ARRAY_JOB_ID"):  # Its own id may name the whole array.
            job = f"{array}_{os.environ['SLURM_ARRAY_TASK_ID']}"
        log.info("Requeueing job %s", job)
        subprocess.run(["scontrol", "requeue", job], check=False)


def _manages_processes() -> bool:
    return "SLURM_NTASKS" in os.environ and not TorchElasticEnvironment.detect()


def _tasks() -> int:
    """Those that srun has started together with this one."""
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
