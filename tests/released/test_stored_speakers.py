"""The profiles, the server's speakers and the list of transcripts of release 0.3 open whole."""

import json
import shutil
from pathlib import Path

import pytest
import requests
from safetensors.torch import load_file
from torch.testing import assert_close

import adapt
from adapt.serve.service import Service
from adapt.settings import Limits
from tests.commands import run_command
from tests.kills import killed_after
from tests.released.speakers import TEXTS, TRANSCRIPTION, WHISPER, sound, spoken
from tests.serve.local_server import running
from tests.serve.uploads import until

pytestmark = pytest.mark.usefixtures("_no_verdict")
RELEASE = Path(__file__).with_name("stored") / "release_6"
TAKES = [TEXTS[4], TEXTS[5], None]
KEPT = {
    "kept": [*TEXTS[:2], None],
    "passed-on": [],
    "grown": [TEXTS[3]],
    "speaker": TAKES,
    "copied": [*TEXTS[:2], None, *TAKES],
    "regrown": [*TEXTS[:2], None, *TAKES, TEXTS[7]],
    "founded": [TEXTS[3], *TAKES],
}


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "copy"))
    return adapt.load(shutil.copytree(WHISPER, "whisper"))


def assert_whole(folder):
    """It keeps every recording, and changes the weights as it did."""
    profile, stored = adapt.Profile.load(folder), load_file("changes.safetensors")
    assert [x.text for x in profile.kept_recordings] == KEPT[folder.name.partition("-e")[0]]
    down, up = profile._latest.weights.changes.low_rank[layer := "model.encoder.layers.0.fc1"]
    factors = (stored[f"{folder.name}/{layer}.lora_{side}"] for side in "BA")
    assert_close(up @ down, next(factors) @ next(factors))
    return profile


def service_of(model):
    return Service(model, Path("speakers"), Limits(), adapt.Decoding(guard=False), None)


@pytest.mark.parametrize("name", ["kept", "passed-on", "grown"])
def test_a_profile_opens_is_saved_anew_and_grows(model, name):
    described = json.loads(Path(name, "profile.json").read_text())
    profile = assert_whole(Path(name))
    for key in ("base", "base_id", "language", "method", "seconds", "fallback", "speaker"):
        assert getattr(profile, key) == described[key]
    assert (list(profile.words), profile.verdict.words) == (
        described["words"],
        described["verdict"]["words"],
    )
    profile.save(name)
    assert assert_whole(Path(name)) == profile
    assert not Path(name, "profile.safetensors").exists()
    model.enroll(spoken(6), profile=profile, verify=False).save(name)
    grown = adapt.Profile.load(name)
    assert len(grown.kept_recordings) == len(profile.kept_recordings) + 1
    assert {x.digest for x in profile.recordings} < {x.digest for x in grown.recordings}


def test_the_servers_speakers_show_what_they_did_and_train_from_all_that_they_gave(model):
    with running(service_of(model)) as url, requests.Session() as web:
        web.trust_env = False
        assert not Path("speakers/.takes").exists()
        for name, before in json.loads(Path("shown.json").read_text()).items():
            assert_whole(Path("speakers", name))
            now = web.get(path := f"{url}/api/speakers/{name}").json()
            for key in ("name", "words", "is_default", "language", "problem"):
                assert now[key] == before[key]
            if name != "regrown":  # A command has given it a later verdict.
                for key in ("outcome", "errors_after", "is_used", "proposed_words", "sentences"):
                    assert now["verdict"][key] == before["verdict"][key]
            takes = [web.get(f"{path}/takes/{take['id']}").content for take in before["takes"]]
            assert takes == list(map(sound, (4, 5, 6)))
            web.post(f"{path}/training", json={})
            until(lambda address=path: web.get(address).json()["training"]["state"] == "done")
            weights = adapt.Profile.load(Path("speakers", name))._latest.weights
            assert bool(weights.foundation) == (name == "founded")


def test_a_kill_at_any_step_of_the_move_loses_nothing(model):
    for steps in range(0, 200, 3):
        with killed_after(steps) as kill:
            service_of(model).close()
        if not kill.happened:
            break
    assert steps > 9
    assert not Path("speakers/.takes").exists()
    for folder in Path("speakers").glob("[!.]*"):
        assert_whole(folder)


def test_a_damaged_name_costs_no_take(model):
    next(Path("speakers/.takes").glob("speaker-*/speaker.json")).write_text("")
    service_of(model).close()
    assert_whole(next(Path("speakers").glob("speaker-*")))


def test_a_finished_transcript_is_known():
    assert "1 were already there" in run_command("transcribe", *TRANSCRIPTION).err


def test_a_profile_of_format_2_opens_and_takes_writing(model):
    """Release 0.5 saved it, from that of format 1."""
    shutil.copytree(RELEASE.with_name("release_7") / "kept", folder := Path("later", "kept"))
    assert json.loads((folder / "profile.json").read_text())["format"] == 2
    profile = assert_whole(folder)
    assert profile == adapt.Profile.load("kept")
    Path("notes.txt").write_text("Ask Zorblax about it.")
    model.enroll([], profile=profile, writing="notes.txt").save(folder)
    assert [document.name for document in assert_whole(folder).documents] == ["notes.txt"]
