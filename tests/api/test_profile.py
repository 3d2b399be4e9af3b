import dataclasses
import json
import pickle
import shutil

import pytest

import adapt
from adapt import AdaptError
from tests.api.toy_speakers import enrolled, heard, speech
from tests.networks import write_whisper

pytestmark = pytest.mark.usefixtures("_no_verdict")


def test_it_is_a_value_that_is_saved_whole(model, tmp_path):
    profile = enrolled(model, speech(), words=["Zoë", "n8n = n eight n"])
    profile.save(tmp_path / "me")
    loaded = adapt.Profile.load(tmp_path / "me")
    assert loaded == profile == pickle.loads(pickle.dumps(profile)) != profile.with_words([])
    assert (loaded.words, loaded.verdict) == (("Zoë", "n8n = n eight n"), profile.verdict)
    assert [(own.name, own.seconds) for own in loaded.recordings[:1]] == [("recording 1", 1)]
    assert heard(model, loaded) == heard(model, profile) != heard(model, None)
    with pytest.raises(dataclasses.FrozenInstanceError):
        profile.language = "de"


def test_without_its_speech_it_works_as_well_and_holds_no_word_that_was_said(whisper, tmp_path):
    profile = enrolled(whisper, speech())
    profile.save(tmp_path)
    assert "cab" in (tmp_path / "profile.json").read_text().lower()
    dataclasses.replace(profile, proposed_words=()).save(tmp_path, keep_speech=False)
    assert sorted(x.name for x in tmp_path.iterdir()) == ["profile.json", "profile.safetensors"]
    assert " cab" not in (tmp_path / "profile.json").read_text().lower()
    bare = adapt.Profile.load(tmp_path)
    assert (bare.keeps_speech, heard(whisper, bare)) == (False, heard(whisper, profile))


def test_another_model_refuses_it_by_name_and_a_moved_one_takes_it(whisper, toy_whisper, tmp_path):
    profile, other = enrolled(whisper, speech()), adapt.load(write_whisper(tmp_path / "b", seed=1))
    for call in (
        lambda: heard(other, profile),
        lambda: enrolled(other, speech(), profile=profile),
        lambda: other.export(tmp_path / "out", profile=profile),
    ):
        with pytest.raises(AdaptError, match=f"is for {toy_whisper}, not for {tmp_path / 'b'}"):
            call()
    moved = adapt.load(shutil.copytree(toy_whisper, tmp_path / "moved"))
    assert heard(moved, profile) == heard(whisper, profile)


def test_a_failed_save_leaves_the_earlier_profile_and_other_folders_are_refused(
    whisper, tmp_path, monkeypatch
):
    earlier, later = enrolled(whisper, speech()), enrolled(whisper, speech(4))
    earlier.save(tmp_path / "me")

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("pathlib.Path.write_text", full)
    for name in ("me", "new"):
        with pytest.raises(AdaptError, match="No space left"):
            later.save(tmp_path / name)
    assert adapt.Profile.load(tmp_path / "me") == earlier
    assert [path.name for path in tmp_path.iterdir()] == ["me"]
    with pytest.raises(AdaptError, match="is in use"):
        later.save(tmp_path)


def rewritten(**changes):
    return lambda content: json.dumps(json.loads(content) | changes).encode()


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("profile.json", rewritten(format=2), "of format 2.*upgrade"),
        ("profile.json", rewritten(verdict=None), "profile.json is damaged"),
        ("profile.json", rewritten(weights="0"), "belongs to another profile"),
        ("profile.json", lambda content: content[:50], "line .*it is not JSON"),
        ("profile.safetensors", lambda content: content[:-1] + b"?", "wrong checksum"),
        ("kept-speech/00002.opus", lambda content: content[:-9], "00002.opus is damaged"),
    ],
)
def test_damage_is_named(whisper, tmp_path, name, damage, message):
    enrolled(whisper, speech(count=2)).save(tmp_path)
    (tmp_path / name).write_bytes(damage((tmp_path / name).read_bytes()))
    with pytest.raises(AdaptError, match=message):
        adapt.Profile.load(tmp_path)
