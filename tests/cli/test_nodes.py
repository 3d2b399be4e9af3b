"""Two Lightning nodes on loopback: one is killed, and both are then started again."""

import os
import socket
import subprocess
import sys
import time

import pytest

from tests.cli.test_network_runs import VOICE
from tests.commands import PROJECT, run_command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback")
SECONDS = 300
# The node saves at every step, and stands still at the nth call of a function until it is killed.
NODE = """
import importlib, itertools, os, sys, time
from pathlib import Path
from adapt.cli import commands
module, name, count, sign = os.environ["STAND_STILL"].split(",")
owner, calls = importlib.import_module(module), itertools.count(1)
importlib.import_module("adapt.neural.methods.optimisation").SECONDS_BETWEEN_SAVES = 0
for part in name.split(".")[:-1]:
    owner = getattr(owner, part)
original = getattr(owner, name := name.split(".")[-1])
def stalling(*arguments):
    if next(calls) == int(count):
        Path(sign).touch()
        time.sleep(600)
    return original(*arguments)
setattr(owner, name, stalling)
commands.train()
"""


def on_two_nodes(overrides, folder, where, victim=None, call=0):
    """The status and messages of each. The `victim` is killed at that `call` of `where`."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        port = server.getsockname()[1]
    common = {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "GLOO_SOCKET_IFNAME": "lo"}
    common |= {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(PROJECT)}
    (script := folder / "node.py").write_text(NODE)
    (sign := folder / "still").unlink(missing_ok=True)
    command = [
        sys.executable,
        script,
        *overrides,
        "trainer.accelerator=cpu",
        "+trainer.num_nodes=2",
    ]
    nodes, logs = [], [folder / f"{rank}.log" for rank in range(2)]
    try:
        for rank, log in enumerate(logs):
            of_node = {
                "NODE_RANK": str(rank),
                "STAND_STILL": f"{where},{call * (rank == victim)},{sign}",
            }
            with log.open("w") as output:
                streams = {"stdout": output, "stderr": output}
                nodes.append(
                    subprocess.Popen(command, env=os.environ | common | of_node, **streams)
                )
        if victim is not None:
            deadline = time.monotonic() + SECONDS
            while not sign.exists():
                assert nodes[victim].poll() is None, logs[victim].read_text()
                assert time.monotonic() < deadline
                time.sleep(0.1)
            time.sleep(1)  # The other reaches its wait.
            nodes[victim].kill()
        return [
            (node.wait(SECONDS), log.read_text()) for node, log in zip(nodes, logs, strict=True)
        ]
    finally:
        for node in nodes:
            node.kill()


def assert_stopped_with_a_message(status, log):
    assert status == 1, log
    assert "error: another process of this run has stopped" in log
    assert "Traceback" not in log


def test_gmm_training_and_evaluation(tiny_run, tmp_path):
    def settings(name):
        return *tiny_run, "model=tri", f"run={tmp_path / name}", f"out={tmp_path / name}"

    training = "adapt.recipes.gmm.viterbi_training,ViterbiTraining.update"
    assert_stopped_with_a_message(*on_two_nodes(settings("two"), tmp_path, training, 1, 7)[0])
    evaluation = "adapt.recipes.recognition.evaluation,_adapt_and_recognise"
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
    step = "adapt.recipes.neural.voice_training,VoiceTraining.training_step"
    assert_stopped_with_a_message(*on_two_nodes(settings, tmp_path, step, 1, 4)[0])
    (status, log), (other_status, _) = on_two_nodes(settings, tmp_path, step)
    assert (status, other_status) == (0, 0), log
    assert "Resuming after 6 of" in log
    words = (tmp_path / "out" / "hyp.txt").read_text()
    alone = toy_run(*voice, name="evaluate").results
    assert alone["letter_errors"] < alone["unadapted"]["letter_errors"]
    assert (tmp_path / "out" / "hyp.txt").read_text() == words
