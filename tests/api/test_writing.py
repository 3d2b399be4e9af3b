"""A speaker's documents and corrections in their profile, and what they do to real speech."""

import gzip
import stat

import pytest

import adapt
from adapt.neural.enrol import writing_trial
from adapt.scoring.error_rates import WordErrors
from benchmarks.networks.readers import readers_of
from benchmarks.networks.speech import errors_of
from tests.api.toy_speakers import enrolled, heard, speech
from tests.commands import run_command
from tests.networks import noise_of

pytestmark = pytest.mark.usefixtures("_no_verdict")
SECRET = "The launch of Zorblax is on Friday."


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "mine" / "old").mkdir(parents=True)
    (folder / "plan.md").write_text(f"# Plan\n\n{SECRET}\n\nIt will be in the big hall.")
    (folder.parent / "brief.txt").write_text("Das ist ein Brief, und er ist nicht lang.")
    return folder.parent


def names(profile):
    return [document.name for document in profile.documents]


def holds_the_secret(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    texts = (
        gzip.decompress(x.read_bytes()) if x.suffix == ".gz" else x.read_bytes() for x in files
    )
    return any(b"Zorblax" in text for text in texts)


def test_documents_are_listed_kept_privately_and_deleted(whisper, folder, tmp_path):
    (folder / "photo.jpg").write_bytes(b"\xff\xd8")
    (folder / "empty.txt").touch()
    profile = whisper.enroll([], writing=folder)
    assert [(x.name, x.words, x.language) for x in profile.documents] == [
        ("mine/brief.txt", 9, "de"),
        ("mine/old/plan.md", 15, "en"),
    ]
    assert profile.notes[0] == f"Left out: {folder / 'empty.txt'}: it holds no text"
    assert profile.notes[1].startswith(f"Left out: {folder / 'photo.jpg'}: only text")
    profile.save(me := tmp_path / "me")
    loaded = adapt.Profile.load(me)
    assert loaded == profile
    private = [me / "profile.json", me / "kept-writing", *(me / "kept-writing").iterdir()]
    assert holds_the_secret(me)
    assert not any(stat.S_IMODE(path.stat().st_mode) & 0o077 for path in private)
    loaded.without_documents("mine/old/plan.md").save(me)
    loaded.save(me)  # An older copy does not bring it back.
    assert (names(adapt.Profile.load(me)), holds_the_secret(me)) == (["mine/brief.txt"], False)
    with pytest.raises(adapt.AdaptError, match="keeps no document plan"):
        loaded.without_documents("plan")


def test_what_is_passed_on_holds_no_writing_unless_asked(whisper, folder, tmp_path):
    profile = enrolled(whisper, speech(), writing=folder)
    profile = whisper.correct(
        (noise_of(1), 16000), SECRET, profile=profile, decoding=adapt.Decoding(guard=False)
    )
    assert profile.corrections
    profile.save(tmp_path / "passed", keep_speech=False)
    notes = whisper.export(tmp_path / "export", profile=profile)
    assert not any(holds_the_secret(tmp_path / name) for name in ("passed", "export"))
    assert "none of the speaker's documents" in notes[-1]
    assert adapt.Profile.load(tmp_path / "passed").verdict.writing is None
    profile.save(tmp_path / "asked", keep_speech=False, keep_writing=True)
    asked = adapt.Profile.load(tmp_path / "asked")
    assert (asked.documents, asked.corrections) == (profile.documents, ())


def test_no_save_loses_another_programs_documents(whisper, folder, tmp_path):
    first = whisper.enroll([], writing=folder / "brief.txt")
    first.save(me := tmp_path / "me")
    whisper.enroll([], writing=folder / "old", profile=first).save(me)
    first.save(me)
    assert names(adapt.Profile.load(me)) == ["brief.txt", "old/plan.md"]
    with pytest.raises(adapt.AdaptError, match=r"would lose them: brief\.txt"):
        whisper.enroll([], words=["Zoë"]).save(me)


def test_a_later_version_replaces_its_draft_and_a_namesake_does_not(whisper, folder):
    profile = whisper.enroll([], writing=(plan := folder / "old" / "plan.md"))
    assert whisper.enroll([], writing=[plan, plan], profile=profile).documents == profile.documents
    plan.write_text(f"{plan.read_text()}\n\nAnd more.")
    profile = whisper.enroll([], writing=plan, profile=profile)
    plan.write_text("Quite another plan.")
    assert [x.words for x in whisper.enroll([], writing=plan, profile=profile).documents] == [17, 3]


def test_bad_writing_is_refused(whisper, folder, monkeypatch):
    (folder / "empty").mkdir()
    (folder / "old.doc").touch()
    causes = {
        "Some text in place of a path. " * 200: "must be files or folders",
        folder / "empty": "it has no files",
        folder / "old.doc": r"old\.doc: only text",
    }
    for writing, cause in causes.items():
        with pytest.raises(adapt.AdaptError, match=cause):
            whisper.enroll([], writing=writing)
    monkeypatch.setattr("adapt.api.documents.MOST_WORDS", 20)
    with pytest.raises(adapt.AdaptError, match="at most 20,000,000 words"):
        whisper.enroll([], writing=folder)


@pytest.mark.parametrize(("errors", "weight"), [([2, 1], 1), ([2, 3, 2], 0.5), ([2, 4, 3], 0)])
def test_transcribed_speech_sets_the_weight(model, folder, monkeypatch, errors, weight):
    voice, counts = enrolled(model, speech()), iter(errors)
    monkeypatch.setattr(
        writing_trial, "_errors", lambda _, clips, __: [WordErrors(5, next(counts))] * len(clips)
    )
    profile = model.enroll([], writing=folder, profile=voice)
    test = profile.verdict.writing
    assert (test.weight, test.errors_before, test.errors_after) == (weight, 8, 4 * errors[-1])
    assert str(profile.verdict).endswith(str(test))
    assert profile._latest.weights == voice._latest.weights
    scorers = model._loaded.job(profile, None, ()).wording.scorers
    assert [scorer._weight for scorer in scorers] == [weight] * bool(weight)
    assert weight or heard(model, profile) == heard(model, voice)
    assert profile.without_documents("mine/brief.txt").verdict.writing is None


def test_a_document_that_was_read_aloud_does_not_flatter_the_test():
    said = [writing_trial.Clip(noise_of(1), "the launch of zorblax is on friday")]
    (text,) = writing_trial._without_quotations(
        [writing_trial.Text([SECRET, "Zorblax!"], "en")], said
    )
    assert list(text.paragraphs) == ["Zorblax!"]


def test_the_command_takes_writing_with_speech_or_without(
    toy_whisper, toy_corpus, folder, tmp_path
):
    def enrol(*more):
        return run_command(
            "main", "enroll", "--source", toy_whisper, "--out", tmp_path / "me", *more
        )

    assert "--format profile" in enrol("--writing", folder).status
    assert "profile: 15." in enrol("--writing", folder / "old", "--format", "profile").out
    recordings = f"{toy_corpus[1].partition('=')[2]}/train/s0"
    growing = "--format", "profile", "--profile", tmp_path / "me", "--no-verify"
    assert "With the writing" in enrol(recordings, "--writing", folder, *growing).out
    profile = adapt.Profile.load(tmp_path / "me")
    assert (names(profile), profile.seconds) == (["old/plan.md", "mine/brief.txt"], 4)


@pytest.fixture(scope="module")
def reader(shared):
    return next(x for x in readers_of(shared / "data/librispeech/dev") if x.name == "700")


def test_a_readers_book_brings_its_names(tiny, reader, shared):
    cases = [x for x in zip(reader.audio, reader.texts, strict=True) if "MARILLA" in x[1]]
    audio, said = map(list, zip(*cases, strict=True))
    profile = tiny.enroll([], writing=shared / "data/text/dev/700.txt")
    before, after = (
        [x.text for x in tiny.transcribe(audio, profile=used, language="en")]
        for used in (None, profile)
    )
    assert sum("Marilla" in x for x in before) < sum("Marilla" in x for x in after)
    assert errors_of(said, after).errors < errors_of(said, before).errors


def test_a_correction_sticks_at_once_and_can_be_undone(tiny, reader, tmp_path):
    audio, said = next(x for x in zip(reader.audio, reader.texts, strict=True) if "HUMDRUM" in x[1])
    before = tiny.transcribe(audio, language="en").text
    tiny.correct(audio, said, language="en").save(tmp_path / "me")
    profile = adapt.Profile.load(tmp_path / "me")
    after = tiny.transcribe(audio, profile=profile, language="en").text
    assert errors_of([said], [before]).errors > errors_of([said], [after]).errors == 0
    assert (
        tiny.correct(audio, said, profile=profile, language="en").corrections == profile.corrections
    )
    undone = profile.without_corrections(x.id for x in profile.corrections)
    reverted = tiny.correct(audio, before, profile=profile, language="en")
    for other in (undone, reverted):
        assert tiny.transcribe(audio, profile=other, language="en").text == before
    with pytest.raises(adapt.AdaptError, match="needs the words"):
        tiny.correct(audio, " … ")
