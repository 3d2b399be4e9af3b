"""Each logger's own files, against results.json. No logger may contact a host."""

import csv
import json
import os
import shutil
import socket
import struct
from importlib.metadata import version

import pytest
import yaml

from tests.commands import run_command

CURVE = "mono/log_likelihood"


@pytest.fixture(autouse=True)
def _offline(monkeypatch, tmp_path):
    """W&B's own process is kept quiet by the config, whose variables it inherits."""
    for name in [name for name in os.environ if name.startswith(("WANDB_", "MLFLOW_"))]:
        monkeypatch.delenv(name)
    for name in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path / "wandb"))
    hosts, connect = [], socket.socket.connect

    def refuse(host, *_, **__):
        hosts.append(host)
        raise OSError("no network")

    def connect_locally(self, address):
        return connect(self, address) if self.family == socket.AF_UNIX else refuse(address)

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", connect_locally)
    yield
    assert not hosts


@pytest.fixture(scope="module")
def job(tiny_run, tmp_path_factory):
    """Its first call trains, and its later ones find every stage. `curve` is the training's."""
    folder = tmp_path_factory.mktemp("logged")

    def run(*overrides, command="train", status=None):
        shutil.rmtree(folder / "logs", ignore_errors=True)
        places = f"run={folder}", f"out={folder}"
        done = run_command(command, *tiny_run, "model=tri", "adapt=map", *places, *overrides)
        assert done.status == status or status in done.status, done.status
        done.results = json.loads((folder / "results.json").read_text())
        return done

    run.logs = folder / "logs"
    assert "mono: done" in run("logger=csv").err
    run.curve = of_csv(run.logs)[1][CURVE]
    return run


def of_csv(logs):
    (folder,) = logs.glob("tri-map-speaker-*/version_0")
    rows = list(csv.DictReader((folder / "metrics.csv").read_text().splitlines()))
    curves = {key: [(int(x["step"]), float(x[key])) for x in rows if x[key]] for key in rows[0]}
    return yaml.safe_load((folder / "hparams.yaml").read_text())["adapt"]["name"], curves


def of_tensorboard(logs):
    from tensorboardX.proto.event_pb2 import Event
    from tensorboardX.proto.plugin_hparams_pb2 import HParamsPluginData

    content, curves = b"".join(map(type(logs).read_bytes, logs.glob("*/*/events.*"))), {}
    while content:
        (size,) = struct.unpack_from("<Q", content)
        event, content = Event.FromString(content[12 : 12 + size]), content[16 + size :]
        for value in event.summary.value:
            curves.setdefault(value.tag, []).append((event.step, value.simple_value))
            if value.tag == "_hparams_/session_start_info":
                start = HParamsPluginData.FromString(value.metadata.plugin_data.content)
    return start.session_start_info.hparams["adapt/name"].string_value, curves


def of_mlflow(logs):
    (folder,) = logs.glob("mlflow/*/*/metrics")
    assert yaml.safe_load((folder.parent / "meta.yaml").read_text())["status"] == 3  # finished
    curves = {
        path.relative_to(folder).as_posix(): [
            (int(step), float(value))
            for _, value, step, *_ in map(str.split, path.read_text().splitlines())
        ]
        for path in folder.rglob("*")
        if path.is_file()
    }
    return (folder.parent / "params/adapt/name").read_text(), curves


def of_wandb(logs):
    """Its file is a log of LevelDB's: blocks of 32 KiB, with records cut into chunks."""
    import wandb
    from wandb.proto.wandb_internal_pb2 import Record

    assert wandb.run is None  # or the next job of a sweep would join it
    wandb.teardown()
    (path,) = logs.glob("wandb/offline-run-*/*.wandb")
    content, at, pending, settings, curves = path.read_bytes(), 7, b"", {}, {}

    def by_key(items):
        return {x.key or "/".join(x.nested_key): json.loads(x.value_json) for x in items}

    while at < len(content):
        size, kind = struct.unpack_from("<HB", content, at + 4)
        pending, at = pending + content[at + 7 : at + 7 + size], at + 7 + size
        at += (left := -at % (1 << 15)) * (left < 7)
        if kind in (1, 4):  # whole, or the last
            record, pending = Record.FromString(pending), b""
            settings |= by_key(record.config.update)
            for key, value in (row := by_key(record.history.item)).items():
                curves.setdefault(key, []).append((row["trainer/global_step"], value))
    return settings["adapt"]["name"], curves


@pytest.mark.parametrize("logger", ["tensorboard", "mlflow", "wandb"])
def test_a_logger_gets_settings_curves_and_error_rates_from_stored_stages(job, logger):
    local = ["+logger.tracking_uri=null"] * (logger == "mlflow")  # whatever the environment named
    done = job(f"logger={logger}", *local, command="evaluate")
    assert "done in" not in done.err
    method, curves = globals()[f"of_{logger}"](job.logs)
    assert method == "map"
    steps, values = zip(*curves[CURVE], strict=True)
    assert steps == tuple(range(6))
    assert values == pytest.approx([value for _, value in job.curve])
    assert values[-1] > values[0]
    assert len(curves["tri/log_likelihood"]) == 2
    assert curves["wer"] == [(0, pytest.approx(done.results["wer"]))]
    assert curves["unadapted/ler"] == [(0, pytest.approx(done.results["unadapted"]["ler"]))]


def test_a_finished_job_of_a_sweep_is_logged_and_keeps_the_software_that_made_it(job, monkeypatch):
    made = job("-m").results
    assert made["software"]["libraries"]["torch"] == version("torch")
    monkeypatch.setattr("adapt.cli.jobs.software", lambda: {"commit": "later"})
    again = job("logger=csv", "-m")
    assert "Already finished" in again.err
    assert again.results["software"] == made["software"]
    method, curves = of_csv(job.logs)
    assert (method, curves["wer"], curves[CURVE]) == ("map", [(0, made["wer"])], job.curve)


def test_a_logger_that_fails_stops_a_job_only_at_its_start(job, monkeypatch):
    def fail(*_):
        raise ConnectionError("the server is down")

    monkeypatch.setattr("lightning.pytorch.loggers.CSVLogger.log_metrics", fail)
    assert job("logger=csv").err.count("the server is down") == 1
    monkeypatch.setattr("lightning.pytorch.loggers.CSVLogger.log_hyperparams", fail)
    job("logger=csv", status="error: logger: the server is down")
