"""Two Lightning nodes on loopback: one is killed, and both are then started again."""

import multiprocessing
import os
import socket
import sys
import time

import pytest

from tests.cli import node
from tests.cli.test_network_runs import VOICE
from tests.commands import run_command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback")
SECONDS = 300
# Each node is forked from one process, which has made the slow imports for all of them.
PROCESSES = multiprocessing.get_context("forkserver") if sys.platform == "linux" else None
SLOW_IMPORTS = ["adapt.cli.jobs", "adapt.cli.network_models", "tests.cli.node"]


def on_two_nodes(overrides, folder, where, victim=None, call=0):
    """The status and messages of each. The `victim` is killed at that `call` of `where`."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    common = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "GLOO_SOCKET_IFNAME": "lo"}
    (sign := folder / "still").unlink(missing_ok=True)
    overrides = [*map(str, overrides), "trainer.accelerator=cpu", "+trainer.num_nodes=2"]
    nodes, logs = [], [folder / f"{rank}.log" for rank in range(2)]
    PROCESSES.set_forkserver_preload(SLOW_IMPORTS)
    try:
        for rank, log in enumerate(logs):
            variables = os.environ | common | {"NODE_RANK": str(rank)}
            given = overrides, variables, log, where, call * (rank == victim), sign
            nodes.append(PROCESSES.Process(target=node.train, args=given))
            nodes[-1].start()
        if victim is not None:
            deadline = time.monotonic() + SECONDS
            while not sign.exists():
                assert nodes[victim].is_alive(), logs[victim].read_text()
                assert time.monotonic() < deadline
                time.sleep(0.1)
            time.sleep(1)  # The other reaches its wait.
            nodes[victim].kill()
        for process in nodes:
            process.join(SECONDS)
        return [(x.exitcode, log.read_text()) for x, log in zip(nodes, logs, strict=True)]
    finally:
        for process in nodes:
            process.kill()


def assert_stopped_with_a_message(status, log):
    assert status == 1, log
    assert "error: another process of this run has stopped" in log
    assert "Traceback" not in log


def test_gmm_training_and_evaluation(tiny_run, tmp_path):
    def settings(name):
        return *tiny_run, "model=tri", f"run={tmp_path / name}", f"out={tmp_path / name}"

    training = "adapt.recipes.gmm.viterbi_training.ViterbiTraining.update"
    assert_stopped_with_a_message(*on_two_nodes(settings("two"), tmp_path, training, 1, 7)[0])
    evaluation = "adapt.recipes.recognition.evaluation._adapt_and_recognise"
    (_, log), survivor = on_two_nodes(settings("two"), tmp_path, evaluation, 0, 1)
    assert_stopped_with_a_message(*survivor)
    assert ("mono: reusing" in log, "tri: done" in log) == (True, True)
    (status, log), (other_status, _) = on_two_nodes(settings("two"), tmp_path, evaluation)
    assert (status, other_status) == (0, 0), log
    assert "first_pass: reusing" in log

    assert run_command("train", *settings("one")).status is None
    assert (tmp_path / "two" / "hyp.txt").read_text() == (tmp_path / "one" / "hyp.txt").read_text()


def test_a_mean_voice(toy_run, tmp_path):
    voice = *VOICE, "adapt.epochs=16"  # An epoch has half as many updates.
    settings = *toy_run.settings(), *voice
    step = "adapt.recipes.neural.voice_training.VoiceTraining.training_step"
    assert_stopped_with_a_message(*on_two_nodes(settings, tmp_path, step, 1, 4)[0])
    (status, log), (other_status, _) = on_two_nodes(settings, tmp_path, step)
    assert (status, other_status) == (0, 0), log
    assert "Resuming after 6 of" in log
    words = (tmp_path / "out" / "hyp.txt").read_text()
    alone = toy_run(*voice, name="evaluate").results
    assert alone["letter_errors"] < alone["unadapted"]["letter_errors"]
    assert (tmp_path / "out" / "hyp.txt").read_text() == words
