"""The variables are those that Slurm 22.05 sets. No test here needs Slurm itself."""

import signal

import pytest

from adapt.errors import AdaptError
from adapt.recipes.engine import slurm
from adapt.recipes.engine.passes import Passes


@pytest.fixture
def allocation(monkeypatch):
    variables = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "2", "SLURM_PROCID": "0"}
    monkeypatch.setattr("os.environ", variables)
    return variables


def starts_its_own_processes(devices, nodes=1):
    return not slurm.trainer_options(devices, nodes)["plugins"][0].creates_processes_externally


def test_only_tasks_that_srun_has_started_are_waited_for(allocation):
    assert starts_its_own_processes(2)
    allocation.update(SLURM_STEP_NUM_TASKS="2", SLURM_STEP_TASKS_PER_NODE="2")
    assert not starts_its_own_processes(2)
    allocation.update(SLURM_STEP_NUM_TASKS="8", SLURM_STEP_TASKS_PER_NODE="4(x2)")
    assert not starts_its_own_processes(4, 2)
    with pytest.raises(AdaptError, match="Use srun --nodes=1 --ntasks-per-node=8"):
        slurm.trainer_options(8)
    allocation.update(SLURM_STEP_NUM_TASKS="1", SLURM_STEP_TASKS_PER_NODE="1")
    allocation["SUBMITIT_EXECUTOR"] = "slurm"
    with pytest.raises(AdaptError, match="tasks_per_node=2"):
        slurm.trainer_options(2)


@pytest.mark.usefixtures("allocation")
def test_no_pass_resumes_from_a_checkpoint_that_lies_about(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("of another project")
    assert Passes().map("pass", abs, [-1, -2]) == [1, 2]


def test_sigusr1_requeues_one_job_of_an_array(allocation, monkeypatch):
    allocation.update(SLURM_ARRAY_JOB_ID="7", SLURM_ARRAY_TASK_ID="3")
    commands = []
    monkeypatch.setattr("subprocess.run", lambda command, check: commands.append(command))
    with slurm.requeueing():
        Passes().map("pass", signal.raise_signal, [signal.SIGUSR1])
    assert commands == [["scontrol", "requeue", "7_3"]]
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL
