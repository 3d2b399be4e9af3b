"""Models from a hub of the tests' own, which gets new commits, breaks off and hangs."""

import json
import shutil
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Event, Thread

import pytest
import soundfile
from huggingface_hub import constants

import adapt
from adapt.errors import AdaptError
from adapt.formats.networks.folders import NetworkFolder, model_type
from tests.api.toy_speakers import enrolled, heard, speech
from tests.commands import run_command
from tests.networks import noise_of, write_whisper

NAME, FIRST, SECOND = "somebody/small", "1" * 40, "2" * 40
FILES = {
    "config.json": b'{"model_type": "whisper"}',
    "model.safetensors": b"weights",
    "preprocessor_config.json": b"{ }",
    "pytorch_model.bin": b"a pickle",
    "vocab.json": b"{}",
}


class Mirror(BaseHTTPRequestHandler):
    """It has a model's description and its files, and no other route of the hub."""

    def do_HEAD(self):
        hub = self.server
        hub.requests.append(self.path)
        hub.answers.wait()
        routes, main = {}, list(hub.commits)[-1]
        for commit, files in hub.commits.items():
            listing = {"id": NAME, "sha": commit, "siblings": [{"rfilename": x} for x in files]}
            ways = [f"/revision/{commit}", *(["", "/revision/main"] * (commit == main))]
            routes |= {
                f"/api/models/{NAME}{x}": (commit, json.dumps(listing).encode()) for x in ways
            }
            served = files.keys() - hub.broken
            routes |= {f"/{NAME}/resolve/{commit}/{x}": (commit, files[x]) for x in served}
        commit, body = routes.get(self.path, (main, b""))
        self.send_response(200 if body else 404)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", sha256(body).hexdigest())
        self.send_header("X-Repo-Commit", commit)
        self.end_headers()
        return body

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.commits, server.broken, server.requests = {FIRST: FILES}, set(), []
        server.answers, server.handle_error = Event(), lambda *_: None
        server.answers.set()
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, address)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(constants, "ENDPOINT", address)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        yield server
        server.answers.set()
        server.shutdown()


def names_in(folder):
    return {path.name for path in folder.path.iterdir()}


def test_a_mirror_gives_the_whole_model_after_its_config_and_is_then_left_alone(mirror, tmp_path):
    assert model_type(NAME) == "whisper"
    assert not list(tmp_path.rglob("*.safetensors"))
    online = NetworkFolder(NAME)
    assert names_in(online) == set(FILES) - {"pytorch_model.bin"}
    assert online.weights[0].read_bytes() == b"weights"
    with pytest.raises(AdaptError, match="has no absent"):
        online.further_file("absent")
    mirror.commits[SECOND], mirror.requests = FILES, []
    assert model_type(NAME) == "whisper"
    assert [NetworkFolder(name).revision for name in (NAME, f"{NAME}@{FIRST}")] == [FIRST] * 2
    assert mirror.requests == []
    assert [NetworkFolder(name).revision for name in (f"{NAME}@main", NAME)] == [SECOND] * 2


def test_an_interrupted_download_does_not_pass_for_a_model_and_is_finished_later(mirror):
    mirror.broken = {"vocab.json"}
    with pytest.raises(AdaptError, match="could not be downloaded"):
        NetworkFolder(NAME)
    mirror.broken = set()
    assert "vocab.json" in names_in(NetworkFolder(NAME))


@pytest.mark.parametrize("trouble", ["broken", "hangs", "offline"])
def test_after_an_interrupted_update_the_last_whole_snapshot_loads(mirror, monkeypatch, trouble):
    monkeypatch.setattr("adapt.formats.networks.hub._PATIENCE_WITH_A_COPY", 0.2)
    repository = NetworkFolder(NAME).path.parents[1]
    mirror.commits[SECOND] = FILES | {"model.safetensors": b"new weights"}
    mirror.broken = {"model.safetensors"}
    assert NetworkFolder(f"{NAME}@main").revision == FIRST
    (repository / "refs/main").write_text(SECOND)  # as the hub's own calls leave it
    if trouble == "hangs":
        mirror.answers.clear()
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", trouble == "offline")
    assert NetworkFolder(NAME).revision == FIRST


def test_a_cache_that_another_program_filled_serves_offline(mirror, monkeypatch):
    """`snapshot_download` of a commit leaves no reference, and may leave files out."""
    snapshot = Path(constants.HF_HUB_CACHE, "models--somebody--small/snapshots", FIRST)
    snapshot.mkdir(parents=True)
    for name in ("config.json", "model-00001-of-00002.safetensors", "vocab.json"):
        (snapshot / name).write_bytes(b"{}")
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(AdaptError, match="is not whole in the cache"):
        NetworkFolder(NAME)
    (snapshot / "model-00002-of-00002.safetensors").write_bytes(b"{}")
    assert NetworkFolder(NAME).path == snapshot


@pytest.mark.usefixtures("_no_verdict")
def test_a_profile_gets_the_revision_that_it_was_made_for(mirror, toy_whisper, tmp_path):
    def files_of(folder):
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    mirror.commits = {FIRST: files_of(toy_whisper)}
    profile = enrolled(first := adapt.load(NAME), speech())
    profile.save(tmp_path / "me")
    expected = heard(first, profile)
    mirror.commits[SECOND] = files_of(write_whisper(tmp_path / "retrained", seed=1))
    shutil.rmtree(constants.HF_HUB_CACHE)  # as on another machine
    model, profile = adapt.load(NAME), adapt.Profile.load(tmp_path / "me")
    assert profile.revision == FIRST
    mixed = heard(model, [profile, None], language="en")
    assert mixed == [expected[0], heard(model, None, language="en")[1]]
    assert enrolled(model, speech(4, 1), profile=profile).revision == FIRST
    model.export(tmp_path / "adapter", profile=profile, format="peft")
    assert heard(adapt.load(tmp_path / "adapter"), None) == expected
    soundfile.write(tmp_path / "note.wav", noise_of(1, 7).numpy(), 16000, "FLOAT")
    places = f"profile={tmp_path / 'me'}", f"speech={tmp_path / 'note.wav'}", f"out={tmp_path}"
    assert run_command("transcribe", f"source={NAME}", *places, "guard=false").status is None
    assert (tmp_path / "note.txt").read_bytes().decode().strip() == expected[0]
    newest = adapt.load(f"{NAME}@main")
    assert not newest.accepts(profile)
    assert enrolled(newest, [], profile=profile).revision == SECOND
