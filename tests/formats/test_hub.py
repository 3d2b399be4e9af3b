import json
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest
from huggingface_hub import constants

from adapt.errors import AdaptError
from adapt.formats.network_folders import NetworkFolder, model_type

NAME, COMMIT = "somebody/small", "1" * 40
FILES = {
    "config.json": b'{"model_type": "whisper"}',
    "model.safetensors": b"weights",
    "pytorch_model.bin": b"a pickle",
    "vocab.json": b"{}",
}


class Mirror(BaseHTTPRequestHandler):
    """It has a model's description and its files, and no other route of the hub."""

    def do_HEAD(self):
        listing = {"id": NAME, "sha": COMMIT, "siblings": [{"rfilename": name} for name in FILES]}
        routes = {f"/{NAME}/resolve/{COMMIT}/{name}": FILES[name] for name in self.server.files}
        routes[f"/api/models/{NAME}"] = json.dumps(listing).encode()
        body = routes.get(self.path, b"")
        self.send_response(200 if body else 404)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("ETag", sha256(body).hexdigest())
        self.send_header("X-Repo-Commit", COMMIT)
        self.end_headers()
        return body

    def do_GET(self):
        self.wfile.write(self.do_HEAD())

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.files = set(FILES)
        Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        template = constants.HUGGINGFACE_CO_URL_TEMPLATE.replace(constants.ENDPOINT, address)
        monkeypatch.setattr(constants, "HUGGINGFACE_CO_URL_TEMPLATE", template)
        monkeypatch.setattr(constants, "ENDPOINT", address)
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path))
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        yield server
        server.shutdown()


def names_in(folder):
    return {path.name for path in folder.path.iterdir()}


def test_a_mirror_gives_the_whole_model_after_its_config_and_the_cache_then_serves_offline(
    mirror, tmp_path, monkeypatch
):
    assert model_type(NAME) == "whisper"
    assert not list(tmp_path.rglob("*.safetensors"))
    online = NetworkFolder(NAME)
    assert names_in(online) == set(FILES) - {"pytorch_model.bin"}
    assert online.weights[0].read_bytes() == b"weights"
    with pytest.raises(AdaptError, match="has no absent"):
        online.further_file("absent")
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    assert NetworkFolder(NAME).path == online.path


def test_an_interrupted_download_does_not_pass_for_a_model_and_is_finished_later(
    mirror, monkeypatch
):
    mirror.files.remove("vocab.json")
    with pytest.raises(AdaptError, match="could not be downloaded"):
        NetworkFolder(NAME)
    with monkeypatch.context() as offline:
        offline.setattr(constants, "HF_HUB_OFFLINE", True)
        with pytest.raises(AdaptError, match=r"has no model\.safetensors"):
            NetworkFolder(NAME)
    mirror.files.add("vocab.json")
    assert "vocab.json" in names_in(NetworkFolder(NAME))
