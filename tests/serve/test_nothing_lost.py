"""Random steps through the API, the command and the server, any of which may be killed.

No accepted recording is ever lost but by a deletion, and after a deletion no byte of it is left.
"""

import itertools
import random
import shutil
from contextlib import suppress
from types import SimpleNamespace

import pytest
import torch
from fastapi.testclient import TestClient

import adapt
from adapt.api.verdict import Sentence, Verdict
from adapt.neural.core.changes import Changes
from adapt.neural.core.speaker import Speaker
from adapt.neural.enrol.enrolment import Enrolment
from adapt.neural.methods.interface import NetworkState
from adapt.serve.app import application
from adapt.serve.notes.learning import keep_corrected
from adapt.serve.refusals import Refusal
from adapt.serve.service import Service
from adapt.settings import Limits
from tests.commands import run_command
from tests.kills import killed_after
from tests.networks import write_ctc
from tests.serve.uploads import noise, until

STEPS = 40


def telling_training(enrolment, lessons):
    """The weights spell out the transcripts, so that a search for one finds them too."""
    name, layer = next(iter(enrolment.network.linear_layers().items()))
    said = " ".join(lesson.clip.text for lesson in lessons).encode()
    size = 4 * layer.in_features
    down = torch.frombuffer(
        bytearray(said.ljust(-(-len(said) // size) * size)), dtype=torch.float32
    )
    factors = (down := down.view(-1, layer.in_features)), torch.zeros(layer.out_features, len(down))
    sentences = (Sentence(x.recording, x.clip.text, "", "", 1, 1, 1, 1.0, 1.0) for x in lessons)
    verdict = Verdict(evidence="trained on", sentences=tuple(sentences))
    return NetworkState(Speaker(Changes({name: factors})), 1.0), verdict


class World:
    """One speaker, `me`. Each recording's transcript is a word that stands nowhere else."""

    def __init__(self, root, models, chance):
        self.root, self.models, self.chance = root, models, chance
        self.folder, self.numbers = root / "profiles" / "me", itertools.count()
        self.accepted, self.deleted = set(), set()  # words
        self.sounds, self.files = {}, {}  # by word: the audio as it was given, and as it is kept
        self.held, self.server = None, None  # a profile that a program has read earlier

    def restart(self):
        if self.server:
            self.server.service.close()
        self.model = self.chance.choice(self.models)
        service = Service(self.model, self.folder.parent, Limits(), adapt.Decoding(), None)
        app = application(service, None)
        client = TestClient(app, "http://localhost/api/speakers/me", raise_server_exceptions=False)
        self.server = SimpleNamespace(service=service, client=client)

    def call(self, method, path="", **options):
        return self.server.client.request(
            method, f"http://localhost/api/speakers/me{path}", **options
        )

    def stored(self):
        exists = (self.folder / "profile.json").exists()
        return adapt.Profile.load(self.folder) if exists else None

    def new_speech(self):
        number = next(self.numbers)
        word = "QZ" + "".join(chr(ord("K") + int(digit)) for digit in f"{number:05}")
        self.sounds[word] = noise(number, seconds=0.3)
        return word

    def enrolled(self, words, profile, **options):
        speech = [(self.sounds[word], word) for word in words]
        return self.chance.choice(self.models).enroll(
            speech, profile=profile, verify=False, **options
        )

    # Each step returns what it acknowledges: the words of accepted and of deleted recordings.

    def grow_by_the_api(self):
        self.enrolled([word := self.new_speech()], self.stored()).save(self.folder)
        return {word}, set()

    def grow_an_older_copy(self):
        held, self.held = self.held, self.stored()
        if held is None or not self.stored():
            return set(), set()
        self.enrolled([word := self.new_speech()], held).save(self.folder)
        return {word}, set()

    def save_a_stranger(self):
        self.enrolled([word := self.new_speech()], None).save(self.folder)
        return {word}, set()

    def send_again(self):
        """With a budget of speech, or with a transcript that is left out."""
        if again := sorted(self.accepted):
            speech = [
                (self.sounds[word], self.chance.choice([word, "1 2", None])) for word in again
            ]
            options = {"profile": self.stored(), "verify": False, "seconds": 0.1}
            self.model.enroll(speech, **options).save(self.folder)
        return set(), set()

    def delete_by_the_api(self):
        if not ((profile := self.stored()) and profile.keeps_speech):
            return set(), set()
        recording = self.chance.choice(profile.kept_recordings)
        self.accepted.discard(recording.text)
        profile.without_recordings(recording.id).save(self.folder)
        return set(), {recording.text}

    def grow_by_command(self):
        """It sometimes forgets `profile`, and the page is sometimes used while it runs."""
        word, speech = self.new_speech(), self.root.with_name("speech")
        shutil.rmtree(speech, ignore_errors=True)
        speech.mkdir()
        (speech / "new.wav").write_bytes(self.sounds[word])
        (speech / "new.txt").write_text(word)
        grows = [f"profile={self.folder}"] * (bool(self.stored()) and self.chance.random() < 0.8)
        places = f"source={self.model.name}", f"speech={speech}", f"out={self.folder}"
        meanwhile = self.chance.choice([self.add_a_take, self.delete_a_take, None])

        def training(*given):
            if meanwhile and grows:
                self.note(*meanwhile())
            return telling_training(*given)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Enrolment, "_learn_and_test", training)
            done = run_command("enroll", *places, *grows, "format=profile", "verify=false")
        return {word} if done.status is None else set(), set()

    def add_a_take(self):
        word = self.new_speech()
        with suppress(adapt.AdaptError, Refusal):  # It also lists the word, as a correction's name.
            speaker = self.server.service.store.speaker("me")
            keep_corrected(self.model, speaker, self.sounds[word], word, "")
            return {word}, set()
        return set(), set()

    def delete_a_take(self):
        if not (takes := self.call("GET").json().get("takes")):
            return set(), set()
        take = self.chance.choice(takes)
        self.accepted.discard(take["text"])
        is_done = self.call("DELETE", f"/takes/{take['id']}").is_success
        return set(), {take["text"]} if is_done else set()

    def train_on_the_page(self):
        if self.call("POST", "/training", json={}).is_success:
            until(lambda: not self.server.service.trainer.runs["me"].is_active)
        return set(), set()

    def download(self):
        self.call("GET", f"/model?format={self.chance.choice(['profile', 'transformers'])}")
        return set(), set()

    def delete_the_speaker(self):
        if self.chance.random() < 0.5:
            return set(), set()
        self.accepted, self.held = set(), None  # To save an older copy is to make the speaker anew.
        return set(), set(self.sounds) if self.call("DELETE").is_success else set()

    def note(self, accepted, deleted):
        self.accepted |= accepted
        self.deleted |= deleted

    def step(self):
        api = self.grow_by_the_api, self.grow_an_older_copy, self.save_a_stranger, self.send_again
        page = self.add_a_take, self.add_a_take, self.train_on_the_page, self.download
        deletions = self.delete_by_the_api, self.delete_a_take, self.delete_the_speaker
        action = self.chance.choice([*api, self.grow_by_command, *page, *deletions])
        before = {x.text for x in profile.kept_recordings} if (profile := self.stored()) else set()
        steps = self.chance.randrange(25) if self.chance.random() < 0.4 else None
        with killed_after(steps) as kill, suppress(adapt.AdaptError):
            self.note(*action())
        if kill.happened or self.chance.random() < 0.1:
            self.restart()
        self.check(before, action.__name__)
        return kill.happened

    def check(self, before, action):
        recordings = profile.kept_recordings if (profile := self.stored()) else ()
        kept = {recording.text for recording in recordings}
        assert self.accepted <= kept, action
        self.deleted |= before - kept  # A deletion that was killed is done whole, or not at all.
        for recording in recordings:
            self.files.setdefault(recording.text, set()).add(recording.audio.stored.content)
        on_disk = [path.read_bytes() for path in self.root.rglob("*") if path.is_file()]
        for word in self.deleted:
            traces = word.encode(), self.sounds[word], *self.files.get(word, ())
            assert not any(trace in content for trace in traces for content in on_disk), action


@pytest.fixture(scope="module")
def models(toy_ctc, tmp_path_factory):
    return adapt.load(toy_ctc), adapt.load(write_ctc(tmp_path_factory.mktemp("other"), "Hubert"))


@pytest.mark.parametrize("seed", range(6))
def test_nothing_is_lost_and_nothing_deleted_is_left(models, tmp_path, monkeypatch, seed):
    monkeypatch.setattr(Enrolment, "_learn_and_test", telling_training)
    (temporary := tmp_path / "disk" / "tmp").mkdir(parents=True)
    monkeypatch.setattr("tempfile.tempdir", str(temporary))
    (world := World(tmp_path / "disk", models, random.Random(seed))).restart()
    try:
        kills = sum(world.step() for _ in range(STEPS))
    finally:
        world.server.service.close()
    assert kills
    assert world.deleted
