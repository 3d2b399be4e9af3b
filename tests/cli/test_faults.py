"""Training that is killed, runs out of disk, or shares its folder. Each run is a forked process."""

import multiprocessing
import random
import resource
import sys
import time

import pytest
import torch

from adapt.formats.checkpoint import load_checkpoint
from tests.commands import run_command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="forks after loading torch")
SECONDS = 300


@pytest.fixture(scope="module")
def start(small_run):
    def train(folder, file_bytes):
        torch.set_num_threads(1)
        if file_bytes:
            resource.setrlimit(resource.RLIMIT_FSIZE, (file_bytes, file_bytes))
        done = run_command("train", *small_run, "model=tri", f"run={folder}", f"out={folder}")
        sys.exit(done.status and (3 if "cannot write" in done.status else 4))

    def begin(folder, file_bytes=None):
        process = multiprocessing.get_context("fork").Process(
            target=train, args=(folder, file_bytes)
        )
        process.start()
        return process

    assert run_command("train", *small_run, "model=tri").status is None  # It compiles the loops.
    return begin


def finish(process):
    process.join(SECONDS)
    process.kill()
    return process.exitcode


def stored(folder):
    """Loading a stage also checks it."""
    stages = {path.name: load_checkpoint(path) for path in folder.glob("stages/[!.]*")}
    return {
        name: (stage.details, {key: x.numpy().tobytes() for key, x in stage.tensors.items()})
        for name, stage in stages.items()
    }


@pytest.fixture(scope="module")
def undisturbed(start, tmp_path_factory):
    folder, started = tmp_path_factory.mktemp("undisturbed"), time.perf_counter()
    assert finish(start(folder)) == 0
    stages = stored(folder)
    assert len(stages) >= 5
    return stages, (folder / "hyp.txt").read_text(), time.perf_counter() - started


def test_killed_runs_damage_nothing_and_resume_to_the_same_model(start, undisturbed, tmp_path):
    stages, hypotheses, seconds = undisturbed
    chance, endings = random.Random(0), []
    for _ in range(5):
        process = start(tmp_path)
        time.sleep(chance.uniform(0.1, 0.45) * seconds)
        process.kill()
        endings.append(finish(process))
        assert stored(tmp_path).items() <= stages.items()
    assert -9 in endings
    assert finish(start(tmp_path)) == 0
    assert (stored(tmp_path), (tmp_path / "hyp.txt").read_text()) == (stages, hypotheses)


def test_a_full_disk_gives_a_message_and_damages_nothing(start, undisturbed, tmp_path):
    assert finish(start(tmp_path)) == 0
    next(tmp_path.glob("stages/tri-*")).unlink()
    before = sorted(tmp_path.rglob("*"))
    assert finish(start(tmp_path, file_bytes=20_000)) == 3
    assert sorted(tmp_path.rglob("*")) == before
    assert finish(start(tmp_path)) == 0
    assert stored(tmp_path) == undisturbed[0]


def test_two_runs_share_a_folder(start, undisturbed, tmp_path):
    assert list(map(finish, [start(tmp_path), start(tmp_path)])) == [0, 0]
    assert (stored(tmp_path), (tmp_path / "hyp.txt").read_text()) == undisturbed[:2]
