"""The share of each job's time on a CPU that would stay there with a GPU, start-up apart.

    python -m benchmarks.host_share SCRATCH data=speechocean data.root=DIR

Its inverse is the most that any GPU could speed the job up, if the two did not overlap. Of a
network it times only the training; `benchmarks.networks.host_share` has the other jobs.
"""

import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch

from adapt.cli.jobs import Job
from adapt.cli.parsing.default_method import with_network_forms
from adapt.recipes.neural.recipe import NetworkRecipe
from adapt.recipes.recognition.enrolment import enroll
from adapt.recipes.recognition.evaluation import evaluate
from benchmarks.device_clock import DeviceClock, device_clock
from benchmarks.runs import config_of

_ENROLLED_BATCHES = 2
HEADING = "| Job | Seconds | On the host, % | The most that a GPU could give |\n|---|---|---|---|"


def jobs(run: Path, overrides: list[str]) -> dict[str, Callable[[], Callable[[], object]]]:
    """Each makes ready, and returns the call to time."""
    timed = "trainer._target_=benchmarks.device_clock.trainer", "trainer.accelerator=cpu"
    job = Job(config_of(*with_network_forms(overrides), f"run='{run}'", *timed))
    workspace, passes = job.workspace, job.workspace.passes

    def enrolment() -> Callable[[], object]:
        recogniser = job.recipe.recogniser()
        utterances = recogniser.spelt(workspace.corpus.test)
        speech = recogniser.listen(utterances, workspace.test_noise, workspace.run, passes)

        def step(batch: Any) -> None:
            groups = [
                enrollment.sources for enrollment in job.protocol.enrollments(batch.utterances)
            ]
            batch = recogniser.prepare(batch, adapting=True)
            enroll(recogniser, batch, groups, job.protocol, uses_transcript=lambda _: True)

        batches = speech.batches[:_ENROLLED_BATCHES]
        return lambda: passes.map("enrolment", step, batches, *recogniser.modules())

    def evaluation() -> Callable[[], object]:
        for stage in run.glob("stages/first_pass-*"):
            stage.unlink()
        return lambda: evaluate(workspace, job.recipe.recogniser(), job.protocol)

    def training() -> Callable[[], object]:
        return lambda: job.recipe.load(train=True)

    if isinstance(job.recipe, NetworkRecipe):
        return {"Training": training}
    return {
        "Training": training,
        "Evaluation, from audio": evaluation,
        "Evaluation, with stored features and graph": evaluation,
        "Enrolment": enrolment,
    }


def row(name: str, call: Callable[[], object], clock: DeviceClock) -> str:
    clock.seconds.clear()
    started = time.perf_counter()
    call()
    total = time.perf_counter() - started
    share = 1 - clock.seconds.total() / total
    return f"| {name} | {total:.1f} | {100 * share:.1f} | {1 / share:.1f} times |"


def main() -> None:
    run, overrides = Path(sys.argv[1]) / "host-share", sys.argv[2:]
    shutil.rmtree(run, ignore_errors=True)
    torch.set_num_threads(1)
    print(HEADING)
    for name, make_ready in jobs(run, overrides).items():
        with device_clock() as clock:
            print(row(name, make_ready(), clock), flush=True)


if __name__ == "__main__":
    main()
