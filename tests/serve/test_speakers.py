"""The page's routes: nothing is lost, and nothing is left."""

import io
import os
import re
import subprocess
import sys
import threading
import zipfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest
import requests
import soundfile
import torch

import adapt
from adapt.neural.enrol.verdict import verdict_of
from adapt.neural.methods.tuning import Tuning
from adapt.progress import advance
from adapt.serve.notes.learning import keep_corrected
from tests.api.toy_speakers import TEXTS, enrolled, speech
from tests.commands import PROJECT
from tests.serve.uploads import new_speaker, noise, until, wav_of

pytestmark = pytest.mark.usefixtures("_no_verdict")


def trained(server, path):
    assert server.call("POST", f"{path}/training", json={"language": "en"}).status_code == 202
    return finished(server, path)


def finished(server, path):
    until(
        lambda: server.call("GET", path).json()["training"]["state"] not in ("waiting", "running")
    )
    return server.call("GET", path).json()


def profile_of(server, name="Ann"):
    return server.service.store.profile_for(name)


def files_below(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.mark.parametrize("name", ["../../outside", "<b>Zoë</b>/会议", "CON", ".takes"])
def test_a_name_is_never_a_path(start, tmp_path, name):
    server = start()
    assert server.call("GET", new_speaker(server, name, takes=1)).json()["name"] == name
    assert server.client.audio.transcriptions.create(file=noise(), model=name).text
    parts = {part for path in files_below(tmp_path) for part in path.relative_to(tmp_path).parts}
    assert all(
        re.fullmatch(r"profiles?.*|\.lock|speaker.*|kept-speech|[0-9a-f]+\.audio", part)
        for part in parts
    )
    for refused, status in ((name.swapcase(), 409), ("whisper-1", 409), (" ", 400), ("a\0", 400)):
        assert server.call("POST", "api/speakers", json={"name": refused}).status_code == status


def test_deleting_leaves_no_audio_and_no_transcript(start, tmp_path):
    server = start()
    described = trained(server, path := new_speaker(server, takes=3))
    assert (described["training"]["state"], len(described["verdict"]["sentences"])) == ("done", 3)
    take = f"{path}/takes/{described['takes'][2]['id']}"
    assert server.call("GET", take).content == noise(2)
    assert len(server.call("DELETE", take).json()["takes"]) == 2
    assert server.call("GET", take).status_code == 404
    contents = [path.read_bytes() for path in files_below(tmp_path)]
    assert sum(content.startswith((b"RIFF", b"OggS")) for content in contents) == 2
    assert not any(b"a dab" in content.lower() for content in contents)
    assert server.call("DELETE", path).status_code == 204
    assert (files_below(tmp_path), server.call("GET", path).status_code) == ([], 404)


def test_the_old_profile_serves_during_training_and_after_a_cancelled_or_worse_one(
    start, monkeypatch
):
    server, go, enroll = start(), threading.Event(), Tuning._enroll
    trained(server, path := new_speaker(server, takes=2))
    earlier = profile_of(server)._latest.weights
    server.call(
        "POST", f"{path}/takes", files={"file": noise(9)}, data={"text": "CAD", "anyway": 1}
    )

    def waiting(*given):
        while not go.wait(0.01):
            advance()
        return enroll(*given)

    monkeypatch.setattr(Tuning, "_enroll", waiting)
    server.call("POST", f"{path}/training")
    until(lambda: server.call("GET", path).json()["training"].get("stage") == "testing")
    assert server.call("POST", f"{path}/notes", files={"file": noise()}).json()["text"]
    assert server.call("POST", f"{path}/training").status_code == 409
    server.call("DELETE", f"{path}/training")
    assert finished(server, path)["training"]["state"] == "cancelled"
    go.set()
    with monkeypatch.context() as patch:
        patch.setattr(
            "adapt.neural.enrol.trial.verdict_of",
            lambda *x: replace(verdict_of(*x), outcome="worse"),
        )
        assert not trained(server, path)["verdict"]["is_used"]
    assert profile_of(server)._latest.weights == earlier
    server.call("PUT", f"{path}/words", json={"words": ["Zoë"]})
    assert trained(server, path)["verdict"]["is_used"]
    assert (len(profile_of(server).recordings), profile_of(server).words) == (3, ("Zoë",))
    ranks = {len(down) for down, _ in profile_of(server)._latest.weights.changes.low_rank.values()}
    assert ranks == {adapt.TuningSettings.rank}  # It was made anew, and not on top of the last.


def test_a_profile_from_elsewhere_grows_and_one_of_another_model_says_so(
    start, toy, toy_ctc, tmp_path
):
    server = start()
    enrolled(toy, speech(4)).save(tmp_path / "profiles/ann")
    enrolled(adapt.load(toy_ctc), speech()).save(tmp_path / "profiles/other")
    shown = server.call("GET", "api/speakers/ann").json()
    assert ([take["text"] for take in shown["takes"]], shown["problem"]) == ([*TEXTS], None)
    assert len(shown["verdict"]["sentences"]) == 4
    assert "Press Train" in server.call("GET", "api/speakers/other").json()["problem"]
    refused = server.call("POST", "api/speakers/other/notes", files={"file": noise()})
    assert (refused.status_code, trained(server, "api/speakers/other")["problem"]) == (400, None)
    assert adapt.load(toy_ctc).accepts(adapt.Profile.load(tmp_path / "profiles/other"))
    for seed in range(2):
        fields = {"text": "CAD", "anyway": 1}
        server.call("POST", "api/speakers/ann/takes", files={"file": noise(seed)}, data=fields)
        trained(server, "api/speakers/ann")
        assert len(profile_of(server, "ann").recordings) == 5 + seed


def test_a_correction_lists_its_new_names_and_the_downloads_load(start, tmp_path):
    server = start()
    path = new_speaker(server)
    service = server.service
    keep_corrected(
        service.model, service.store.speaker("Ann"), noise(), "Ask Siobhán.", "Ask Shivon."
    )
    assert profile_of(server).words == ("Siobhán",)
    assert "lacks a word" in server.call("PUT", f"{path}/words", json={"words": ["= a"]}).text
    for form in ("profile", "transformers"):
        zipfile.ZipFile(
            io.BytesIO(server.call("GET", f"{path}/model?format={form}").content)
        ).extractall(tmp_path)
    assert adapt.Profile.load(tmp_path / "profile").words == ("Siobhán",)
    assert adapt.load(tmp_path / "model-transformers").transcribe(noise(), guard=False).text


def test_a_full_disk_acknowledges_nothing_and_harms_nothing(start, tmp_path, monkeypatch):
    server = start()
    path, calls = new_speaker(server, takes=1), []
    before = {path: path.read_bytes() for path in files_below(tmp_path)}

    def full_after_the_audio(_):
        calls.append(0)
        if len(calls) > 2:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_after_the_audio)
    for answer in (
        server.call("POST", f"{path}/takes", files={"file": noise(1)}, data={"anyway": 1}),
        server.call("PUT", f"{path}/words", json={"words": ["Zoë"]}),
    ):
        assert (answer.status_code, "No space left" in answer.text) == (507, True)
    assert {path: path.read_bytes() for path in files_below(tmp_path)} == before


def test_an_acknowledged_take_survives_a_kill_of_the_command(start, toy_whisper, tmp_path):
    program = "from adapt.cli.commands import serve; serve()"
    settings = f"source={toy_whisper}", f"profiles={tmp_path / 'profiles'}", "port=0"
    with subprocess.Popen(
        [sys.executable, "-c", program, *settings], cwd=PROJECT, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            url = next(
                found[0] for line in process.stderr if (found := re.search(r"http://\S+", line))
            )
            (web := requests.Session()).trust_env = False
            first = SimpleNamespace(
                call=lambda method, path, **more: web.request(method, f"{url}/{path}", **more)
            )
            path = new_speaker(first, takes=2)
        finally:
            process.kill()
    server = start()
    takes = server.call("GET", path).json()["takes"]
    assert [server.call("GET", f"{path}/takes/{x['id']}").content for x in takes] == [
        noise(0),
        noise(1),
    ]


def test_what_was_derived_from_a_take_goes_with_it(start, tmp_path):
    server = start()
    path = new_speaker(server, takes=2)
    server.call("PUT", f"{path}/words", json={"words": ["Zoë"]})
    service = server.service
    keep_corrected(service.model, service.store.speaker("Ann"), noise(5), "Ask Zorblax.", "Ask.")
    described = trained(server, path)
    assert described["words"] == ["Zoë", "Zorblax"]
    for take in described["takes"]:
        left = server.call("DELETE", f"{path}/takes/{take['id']}").json()
    assert (left["words"], left["verdict"], left["training"]) == (["Zoë"], None, None)
    assert {file.name for file in files_below(tmp_path)} <= {
        "profile.json",
        "speaker.json",
        ".lock",
    }
    assert not any(b"Zorblax" in file.read_bytes() for file in files_below(tmp_path))


def test_a_takes_transcript_can_be_edited(start):
    server = start()
    first, second = server.call("GET", path := new_speaker(server, takes=2)).json()["takes"]
    older = adapt.Profile.load(folder := server.service.store.speaker("Ann").folder.path)
    server.call("PUT", f"{path}/takes/{first['id']}", json={"text": " A  DAB "})
    older.save(folder)
    takes = server.call("GET", path).json()["takes"]
    assert [take["text"] for take in takes] == [second["text"], "A DAB"]
    assert server.call("GET", f"{path}/takes/{takes[1]['id']}").content == noise(0)


def test_only_what_is_ours_is_deleted(start, toy, tmp_path):
    server = start()
    for folder in (mine := tmp_path / "mine", copy := tmp_path / "profiles/copied"):
        enrolled(toy, speech(4)).save(folder)
        (folder / "diary.txt").write_text("Mine.")
    (tmp_path / "profiles/linked").symlink_to(mine)
    for name in ("linked", "copied"):
        path = f"api/speakers/{name}"
        server.call("POST", f"{path}/takes", files={"file": noise()}, data={"anyway": 1})
        assert trained(server, path)["is_linked"] == (name == "linked")
        assert server.call("DELETE", path).status_code == 204
    assert len(adapt.Profile.load(mine).kept_recordings) == 5
    assert files_below(tmp_path / "profiles") == [copy / "diary.txt"]


@pytest.mark.parametrize("file", ["speaker.json", "profile.json"])
def test_a_damaged_speaker_alone_is_flagged_and_can_be_deleted(start, tmp_path, file):
    first = start()
    ann, bob = (new_speaker(first, name, takes=1) for name in ("Ann", "Bob"))
    (folder := tmp_path / "profiles" / Path(bob).name).joinpath(file).write_text("")
    for server in (first, start()):
        assert len(server.call("GET", "api/speakers").json()["speakers"]) == 2
        assert server.call("GET", ann).json()["problem"] is None
        assert file in server.call("GET", bob).json()["problem"]
        assert server.client.audio.transcriptions.create(file=noise(), model="Ann").text
    assert server.call("DELETE", bob).status_code == 204
    assert not folder.exists()


@pytest.mark.skipif(sys.platform != "linux", reason="reads the open files from /proc")
def test_no_decoded_audio_and_no_download_stays_in_a_temporary_file(start, tmp_path, monkeypatch):
    def open_files():
        links = (link for link in Path("/proc/self/fd").iterdir() if link.is_symlink())
        return [name for link in links if str(tmp_path) in (name := os.path.realpath(link))]

    monkeypatch.setattr("adapt.formats.audio.containers._IN_MEMORY_BYTES", 1)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with av.open(io.BytesIO(noise())) as wav, av.open(webm := io.BytesIO(), "w", "webm") as out:
        stream = out.add_stream("libopus", rate=16000, layout="mono")
        out.mux([packet for frame in (*wav.decode(), None) for packet in stream.encode(frame)])
    server = start()
    path, files = new_speaker(server, takes=1), {"file": webm.getvalue()}
    assert server.call("POST", f"{path}/notes", files=files).ok
    assert server.call("POST", f"{path}/takes", files=files, data={"anyway": 1}).ok
    trained(server, path)
    server.call("GET", f"{path}/model?format=transformers", stream=True).close()
    server.call("DELETE", path)
    until(lambda: not open_files(), seconds=5)
    assert files_below(tmp_path) == []


def test_a_small_file_of_very_dense_audio_is_refused_unread(start):
    soundfile.write(flac := io.BytesIO(), np.zeros(384_000 * 20, np.int16), 384_000, format="FLAC")
    server = start(minutes=1)
    for route in (f"{new_speaker(server)}/takes", "v1/audio/transcriptions"):
        answer = server.call("POST", route, files={"file": flac.getvalue()})
        assert (answer.status_code, "may last 0.25 minutes" in answer.text) == (413, True)


def test_a_long_take_is_checked_like_a_short_one(start):
    server = start()
    path, silence = new_speaker(server), wav_of(torch.zeros(61 * 16000))
    answer = server.call("POST", f"{path}/takes", files={"file": silence})
    assert (answer.status_code, "No speech" in answer.text) == (422, True)


def test_the_page_reads_a_list_and_a_transcript_by_the_rules_of_files(start):
    server = start()
    path = new_speaker(server)
    server.call("PUT", f"{path}/words", json={"words": ["Name,Person", "Zoë,yes", "1. FC Köln,no"]})
    assert profile_of(server).words == ("Zoë", "1. FC Köln")
    said = "Die Tür ist für größere Gäste zu schmal."
    files = {"file": noise(), "transcript": ("Tür.txt", said.encode("cp1252"))}
    assert server.call("POST", f"{path}/takes", files=files, data={"anyway": 1}).ok
    assert [kept.text for kept in profile_of(server).kept_recordings] == [said]


def test_pasted_text_is_not_split_after_a_title(start):
    answer = start().call("POST", "api/sentences", json={"text": "Ask Dr. Lee\nnow. Then go."})
    assert answer.json()["sentences"] == ["Ask Dr. Lee now.", "Then go."]
