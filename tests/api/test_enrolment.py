"""Growing, resuming, the teacher, and which speech is tested."""

import threading

import pytest
import torch
from torch.testing import assert_close

import adapt
from adapt import AdaptError
from adapt.api.proposals import missed_words
from adapt.neural.core.clips import Clip
from adapt.neural.enrol.lessons import Lesson
from adapt.neural.enrol.trial import Trial
from adapt.neural.methods.optimisation import Optimisation
from adapt.neural.methods.tuning import Tuning
from adapt.neural.search.results import Guess
from tests.api.toy_speakers import enrolled, heard, speech, weights
from tests.networks import noise_of

pytestmark = pytest.mark.usefixtures("_no_verdict")


@pytest.fixture
def learnt(monkeypatch):
    """The texts of each training."""
    calls, enroll = [], Tuning._enroll

    def noting(method, network, clips, attempt):
        calls.append([clip.text for clip in clips])
        return enroll(method, network, clips, attempt)

    monkeypatch.setattr(Tuning, "_enroll", noting)
    return calls


@pytest.fixture(scope="module")
def ctc(toy_ctc):
    return adapt.load(toy_ctc)


@pytest.mark.parametrize("factor", [1, -3000, float("nan")])
def test_a_last_training_that_diverges_gives_way_to_a_tested_one(ctc, monkeypatch, factor):
    run, learnt = Optimisation.run, []

    def spoiling_the_third(optimisation, *arguments):
        run(optimisation, *arguments)
        learnt.append(optimisation.weights)
        for name, weight in optimisation.weights.items():
            weight.data *= factor if len(learnt) == 3 and name.endswith("lora_B") else 1

    monkeypatch.setattr(Optimisation, "run", spoiling_the_third)
    profile = enrolled(ctc, speech())
    assert_close(weights(profile), dict(learnt[2 if factor == 1 else 1]))
    assert ("diverged" in (profile.fallback or "")) == (factor != 1)


def test_growing_learns_from_all_speech_and_a_correction_replaces_its_text(ctc, learnt, tmp_path):
    enrolled(ctc, speech(0, 3), words=["cab"]).save(tmp_path)
    earlier, corrected = adapt.Profile.load(tmp_path), (speech(1)[0][0], "BEAD")
    grown = enrolled(ctc, [*speech(3, 1), corrected], profile=earlier, words=["dab"])
    assert learnt[-1] == ["A CAB", "A DAB", "CAD", "BEAD"]
    assert (grown.seconds, len(grown.recordings), grown.words) == (4, 4, ("cab", "dab"))
    assert earlier == adapt.Profile.load(tmp_path)


def test_a_profile_without_its_speech_is_the_start_and_what_it_learnt_is_not_tested(ctc, tmp_path):
    enrolled(ctc, speech(0)).save(tmp_path, keep_speech=False)
    earlier = adapt.Profile.load(tmp_path)
    grown = enrolled(ctc, speech(2, 5), profile=earlier)
    assert [sentence.recording for sentence in grown.verdict.sentences] == [
        f"recording {n}" for n in (3, 4, 5)
    ]
    for name, (down, _) in earlier._latest.weights.changes.low_rank.items():
        assert_close(grown._latest.weights.changes.low_rank[name][0][: len(down)], down)
    assert len(grown.recordings) == 7
    # What it kept since is learnt anew, so the change does not pile up.
    again = enrolled(ctc, speech(7, 1), profile=grown)
    assert [x.shape for x in weights(again).values()] == [x.shape for x in weights(grown).values()]
    assert len(again.recordings) == 8


def test_what_an_exported_model_learnt_is_not_held_back_from_it(ctc, tmp_path):
    ctc.export(tmp_path, profile=enrolled(ctc, speech()))
    assert enrolled(adapt.load(tmp_path), speech()).verdict.evidence == "trained on"


def test_copies_are_named_and_change_nothing(ctc):
    plain, doubled = enrolled(ctc, speech()), enrolled(ctc, speech() + speech())
    assert doubled.verdict == plain.verdict
    assert "recording 5: it is a copy of recording 1" in doubled.notes[0]


def test_a_cancelled_enrolment_resumes_to_the_same_weights(model, tmp_path, caplog):
    cancel, steps = threading.Event(), []

    def stop_in_the_last_training(now):
        steps.append(now) if now.stage == "learning" else None
        if steps and steps[-1].done > steps[0].done:
            cancel.set()

    with pytest.raises(adapt.Cancelled):
        enrolled(
            model, speech(), checkpoints=tmp_path, progress=stop_in_the_last_training, cancel=cancel
        )
    with caplog.at_level("INFO", "adapt"):
        resumed = enrolled(model, speech(), checkpoints=tmp_path)
    assert caplog.text.count("Resuming after") == 3
    assert "Resuming after 1 of" in caplog.text
    assert_close(weights(resumed), weights(enrolled(model, speech())), atol=0, rtol=0)
    assert not list(tmp_path.iterdir())


def test_a_teachers_words_are_learnt_unless_it_is_unsure_or_alone(ctc, learnt, monkeypatch):
    audio = [(noise_of(1, n), 16000) for n in range(4)]
    texts = heard(ctc, None, range(4))
    labels = [
        Guess(texts[0], 0.9),
        Guess(texts[1], 0.2),
        Guess("ZZZZ", 0.9),
        Guess(texts[3] + "S", 0.9),
    ]
    monkeypatch.setattr("adapt.neural.enrol.teacher.transcribe_waveforms", lambda *_: labels)
    profile = enrolled(ctc, audio, teacher=ctc)
    assert learnt[-1] == [ctc._network.vocabulary.spelt(labels[n].text) for n in (0, 3)]
    assert profile.verdict.evidence == "teacher"
    assert "2 of 4 clips were too doubtful" in profile.notes[0]
    enrolled(ctc, [], profile=profile)  # Its words are kept, so the teacher is needed only once.
    assert learnt[-1] == learnt[2]


def test_a_transcript_that_is_too_long_is_named_so(whisper):
    notes = enrolled(whisper, [*speech(), (speech(5)[0][0], "A long one. " * 9)]).notes
    assert "recording 5: its transcript is too long" in notes[0]


def test_a_profile_may_be_a_word_list_alone(whisper):
    profile = whisper.enroll([], words=["Kubernetes"])
    assert (profile.words, weights(profile), str(profile.verdict)) == (
        ("Kubernetes",),
        {},
        "Nothing was tested.",
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([], "no speech to enrol on"),
        (("one.wav", "Hello."), "come in a list"),
        ([("one.wav", 3, 4)], "recording 1 must be a pair"),
        ([(b"no audio", "Hello.")], "none of the audio can be used: recording 1"),
        ([((torch.zeros(16000), 16000), "Hello.")], "no speech was found"),
    ],
)
def test_mistakes_are_named(whisper, given, message):
    with pytest.raises(AdaptError, match=message):
        whisper.enroll(given)


def folds_of(recordings, texts=None, seconds=1):
    texts = texts or [f"text {'x' * n}" for n in range(len(recordings))]
    pairs = zip(recordings, texts, strict=True)
    lessons = [Lesson(Clip(torch.zeros(seconds), text), name, name) for name, text in pairs]
    return Trial.of(lessons, (), rate=1).folds


def test_folds_keep_a_recordings_pieces_and_a_sentences_takes_together():
    assert folds_of("abcdef") == [[0, 1, 2], [3, 4, 5]]
    assert folds_of("aabbbbcc") in ([[0, 1], [2, 3, 4, 5, 6, 7]], [[0, 1, 2, 3, 4, 5], [6, 7]])
    assert folds_of("abcd", ["One.", "Two.", "one", "two"]) == [[0, 2], [1, 3]]
    assert folds_of("aaaa") == [[0, 1], [2, 3]]
    assert folds_of("a") == []
    assert folds_of([str(n) for n in range(100)], seconds=30) == [list(range(90, 100))]


def test_rare_words_that_were_missed_are_proposed_in_their_spelling():
    pairs = [
        ("Ask Siobhán's team, about C++.", "Ask Shivon's team about see."),
        ("We use (Kubernetes) and Grafana.", "We lose cuber netties and grafana."),
        ("Kubernetes again, in 2024.", "Cooper again in twenty."),
        ("So I'm with Sean.", "No am with Shawn."),
    ]
    ordinary = {"ask", "team", "about", "we", "use", "and", "again", "in", "so", "with"}
    found = missed_words(pairs, lambda word: word.lower() in ordinary)
    assert found == ["Kubernetes", "Siobhán", "C++", "Sean"]
