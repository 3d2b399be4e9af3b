"""Profiles, a server's speakers and a folder of transcripts, made in each way that users can."""

import json
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import requests
from safetensors.torch import save_file

import adapt
from adapt.neural.enrol.verdict import verdict_of
from adapt.serve.service import Service
from adapt.settings import Limits
from tests.commands import run_command
from tests.serve.local_server import running
from tests.serve.uploads import noise, until

WHISPER = Path(__file__).with_name("stored") / "release_5" / "whisper"
TEXTS = "A cab.", "Bad Zorblax.", "A dab.", "Cad.", "Bead.", "A bed.", "Faced.", "Deaf."
TRANSCRIPTION = "source=whisper", "profile=kept", "speech=note.wav", "out=words", "guard=false"


def sound(number):
    return noise(number, seconds=0.4)


def spoken(*numbers):
    return [(sound(number), TEXTS[number]) for number in numbers]


def write_speakers():
    shutil.copytree(WHISPER, "whisper")
    model = adapt.load("whisper")

    def inconclusive(*given):
        return replace(verdict_of(*given), outcome="too little to tell")

    def enrolled(speech, earlier=None, **options):
        profile = earlier and adapt.Profile.load(earlier)
        return model.enroll(speech, profile=profile, language="en", verify=False, **options)

    with mock.patch("adapt.neural.enrol.trial.verdict_of", inconclusive):
        profile = enrolled([*spoken(0, 1), (sound(2), None)], words=["Zoë", "n8n = n eight n"])
        profile.save("kept")
        profile.save("passed-on", keep_speech=False)
        enrolled(spoken(3), "passed-on").save("grown")
        for name, origin in {"copied": "kept", "regrown": "kept", "founded": "grown"}.items():
            shutil.copytree(origin, f"speakers/{name}")
        service = Service(model, Path("speakers"), Limits(), adapt.Decoding(guard=False), None)
        with running(service) as url, requests.Session() as web:
            web.trust_env = False
            _use_the_page(SimpleNamespace(web=web, url=f"{url}/api/speakers"))
        enrolled(spoken(7), "speakers/regrown").save("speakers/regrown")
    Path("note.wav").write_bytes(sound(9))
    assert run_command("transcribe", *TRANSCRIPTION).status is None
    changes = {
        f"{path.parent.name}/{name}": tensor.contiguous()
        for path in Path().glob("**/profile.json")
        if path.parent.name != "origin"
        for name, tensor in adapt.Profile.load(path.parent)
        ._latest.weights.changes.named_tensors()
        .items()
        if "layers.0.fc1" in name
    }
    save_file(changes, "changes.safetensors")
    shutil.rmtree("whisper")


def _use_the_page(server):
    web, url = server.web, server.url
    ann = web.post(url, json={"name": "Ann"}).json()["id"]
    web.put(f"{url}/{ann}/words", json={"words": ["Siobhán"]})
    web.put(f"{url}/{ann}/default")
    shown = {}
    for speaker in (ann, "copied", "regrown", "founded"):
        path = f"{url}/{speaker}"
        for audio, text in spoken(4, 5):
            web.post(f"{path}/takes", files={"file": audio}, data={"text": text, "anyway": 1})
        web.post(f"{path}/training", json={"language": "en"})
        until(lambda address=path: web.get(address).json()["training"]["state"] == "done")
        web.post(f"{path}/takes", files={"file": sound(6)}, data={"anyway": 1})
        shown[speaker] = web.get(path).json()
    Path("shown.json").write_text(json.dumps(shown))
