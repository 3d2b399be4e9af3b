import dataclasses
import itertools
import json
import os
import pickle
import re
import shutil

import pytest
from torch.testing import assert_close

import adapt
from adapt import AdaptError
from tests.api.toy_speakers import TEXTS, enrolled, heard, speech, weights
from tests.networks import write_whisper

pytestmark = pytest.mark.usefixtures("_no_verdict")


def test_it_is_a_value_that_is_saved_whole(model, tmp_path):
    profile = enrolled(model, speech(), words=["Zoë", "n8n = n eight n"])
    profile.save(tmp_path / "me")
    loaded = adapt.Profile.load(tmp_path / "me")
    assert loaded == profile == pickle.loads(pickle.dumps(profile)) != profile.with_words([])
    assert (loaded.words, loaded.verdict) == (("Zoë", "n8n = n eight n"), profile.verdict)
    assert [(recording.name, recording.seconds) for recording in loaded.recordings[:1]] == [
        ("recording 1", 1)
    ]
    assert heard(model, loaded) == heard(model, profile) != heard(model, None)
    with pytest.raises(dataclasses.FrozenInstanceError):
        profile.language = "de"


def test_without_its_speech_it_works_as_well_and_holds_no_word_that_was_said(whisper, tmp_path):
    profile = enrolled(whisper, speech())
    profile.save(tmp_path)
    assert "cab" in (tmp_path / "profile.json").read_text().lower()
    assert profile.proposed_words
    profile.save(tmp_path, keep_speech=False)
    assert not (tmp_path / "kept-speech").exists()
    assert "cab" not in re.findall(r"\w+", (tmp_path / "profile.json").read_text().lower())
    bare = adapt.Profile.load(tmp_path)
    assert (bare.keeps_speech, heard(whisper, bare)) == (False, heard(whisper, profile))


def test_another_model_refuses_it_by_name_and_a_moved_one_takes_it(whisper, toy_whisper, tmp_path):
    profile, other = enrolled(whisper, speech()), adapt.load(write_whisper(tmp_path / "b", seed=1))
    for call in (
        lambda: heard(other, profile),
        lambda: other.export(tmp_path / "out", profile=profile),
    ):
        with pytest.raises(AdaptError, match=f"is for {toy_whisper}, not for {tmp_path / 'b'}"):
            call()
    moved = adapt.load(shutil.copytree(toy_whisper, tmp_path / "moved"))
    assert heard(moved, profile) == heard(whisper, profile)


def test_a_failed_save_leaves_the_earlier_profile_and_other_folders_are_refused(
    whisper, tmp_path, monkeypatch
):
    (earlier := enrolled(whisper, speech())).save(tmp_path / "me")
    later, files = enrolled(whisper, speech(4), profile=earlier), set(tmp_path.rglob("*"))

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("adapt.api.profiles.description.described", full)
    for name in ("me", "new"):
        with pytest.raises(AdaptError, match="No space left"):
            later.save(tmp_path / name)
    assert adapt.Profile.load(tmp_path / "me") == earlier
    assert set(tmp_path.rglob("*")) == files
    with pytest.raises(AdaptError, match="is in use"):
        later.save(tmp_path)


def rewritten(**changes):
    return lambda content: json.dumps(json.loads(content) | changes).encode()


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("profile.json", rewritten(format=4), "of format 4.*upgrade"),
        ("profile.json", rewritten(learnt=[]), "profile.json is damaged"),
        ("profile.json", rewritten(given=None), "profile.json is damaged"),
        ("profile.json", lambda content: content[:50], "line .*it is not JSON"),
        ("learnt/*", lambda content: content[:-1] + b"?", "wrong checksum"),
        ("kept-speech/*", lambda content: content[:-9], "opus is damaged"),
    ],
)
def test_damage_is_named(whisper, tmp_path, name, damage, message):
    enrolled(whisper, speech(count=2)).save(tmp_path)
    (path := next(tmp_path.glob(name))).write_bytes(damage(path.read_bytes()))
    with pytest.raises(AdaptError, match=message):
        adapt.Profile.load(tmp_path)


def texts_in(profile):
    return sorted(recording.text for recording in profile.kept_recordings)


def test_an_earlier_recording_goes_only_when_its_replacement_is_accepted(whisper, monkeypatch):
    profile = enrolled(whisper, speech())
    brief = enrolled(whisper, speech(), profile=profile, seconds=0.1)
    assert (texts_in(brief), len(brief.recordings)) == (sorted(TEXTS), 4)
    too_long = enrolled(whisper, [(speech()[0][0], "A long one. " * 9)], profile=profile)
    assert (texts_in(too_long), "Left out" in too_long.notes[0]) == (sorted(TEXTS), True)
    monkeypatch.setattr(
        "adapt.neural.enrol.enrolment.with_speech", lambda recordings, _: recordings
    )
    monkeypatch.setattr(
        "adapt.neural.enrol.enrolment.fitting", lambda _, recordings, *__: recordings[1:]
    )
    again = [(audio, "DEAF") for audio, _ in speech(count=2)]
    checked = enrolled(whisper, again, profile=profile, verify=True)
    assert texts_in(checked) == ["A CAB", "A DAB", "CAD", "DEAF"]


def test_another_model_learns_it_from_what_was_given_and_the_first_keeps_its_own(
    whisper, toy_ctc, tmp_path
):
    spoken, ctc = (
        [(audio, f"{text.capitalize()}!") for audio, text in speech()],
        adapt.load(toy_ctc),
    )
    enrolled(ctc, spoken, words=["Zoë"]).save(tmp_path)
    first = adapt.Profile.load(tmp_path)
    assert not whisper.accepts(first)
    enrolled(whisper, [], profile=first).save(tmp_path)
    both = adapt.Profile.load(tmp_path)
    assert (both.base, both.words) == (whisper.name, ("Zoë",))
    assert [sentence.said for sentence in both.verdict.sentences] == [text for _, text in spoken]
    assert heard(whisper, both) != heard(whisper, whisper.enroll([], words=["Zoë"], language="en"))
    assert heard(ctc, both) == heard(ctc, first)
    first.save(tmp_path / "bare", keep_speech=False)
    with pytest.raises(AdaptError, match="It keeps no speech"):
        whisper.enroll([], profile=adapt.Profile.load(tmp_path / "bare"))


def test_saving_never_loses_recordings_unless_it_is_told_to(whisper, tmp_path):
    (start := enrolled(whisper, speech(count=2))).save(tmp_path)
    enrolled(whisper, speech(count=2)).save(tmp_path)  # The same program, run again.
    start = adapt.Profile.load(tmp_path)
    enrolled(whisper, speech(2, 1), profile=start).save(tmp_path)
    enrolled(whisper, speech(3, 1), profile=start).save(tmp_path)
    assert texts_in(adapt.Profile.load(tmp_path)) == sorted(TEXTS)
    stranger = enrolled(whisper, speech(5, 2))
    for profile, keep_speech in ((stranger, True), (start, False)):
        with pytest.raises(AdaptError, match=r"would lose them.*replace=True"):
            profile.save(tmp_path, keep_speech=keep_speech)
    stranger.save(tmp_path, replace=True)
    assert adapt.Profile.load(tmp_path) == stranger
    assert len(list(tmp_path.glob("kept-speech/*"))) == 2


def test_what_was_learnt_from_a_deleted_recording_goes_and_a_foundation_stays(whisper, tmp_path):
    enrolled(whisper, speech(4)).save(tmp_path, keep_speech=False)
    foundation = adapt.Profile.load(tmp_path)
    (grown := enrolled(whisper, speech(), profile=foundation)).save(tmp_path)
    grown.without_recordings("recording 1").save(tmp_path)
    grown.save(tmp_path)  # An older copy does not bring it back.
    left = adapt.Profile.load(tmp_path)
    assert (texts_in(left), left.proposed_words) == (["A DAB", "BAD", "CAD"], ())
    assert (left.recordings, left.verdict) == (foundation.recordings, adapt.Verdict())
    assert_close(weights(left), weights(foundation))
    with pytest.raises(AdaptError, match="keeps no recording recording 1"):
        left.without_recordings("recording 1")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX's permissions")
def test_only_their_owner_can_read_recordings_and_transcripts(whisper, tmp_path):
    (tmp_path / "open").mkdir(0o755)
    for folder in (tmp_path / "new", tmp_path / "open"):
        enrolled(whisper, speech(count=2)).save(folder)
        assert {path.stat().st_mode & 0o077 for path in folder.rglob("*")} == {0}


def test_a_word_list_has_a_limit(whisper):
    with pytest.raises(AdaptError, match="at most 50,000 entries"):
        whisper.enroll([], words=(f"word{number}" for number in itertools.count()))
