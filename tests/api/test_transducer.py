"""What a user does with Whisper, done with a tiny random transducer."""

from functools import partial
from unittest import mock

import pytest
from torch.testing import assert_close

import adapt
from adapt.neural.enrol.trial import Trial
from adapt.neural.enrol.verdict import Sentence, verdict_of
from adapt.neural.families.transducer import network as family
from adapt.neural.methods.tuning import Tuning
from tests.api.toy_speakers import enrolled, speech
from tests.commands import run_command
from tests.networks import noise_of

pytestmark = pytest.mark.usefixtures("_no_verdict")


def judged(errors_after):
    """In place of `Trial.verdict`: for each call, every clip's errors, of which it had 4."""
    counts = iter(errors_after)

    def verdict(*_):
        after = next(counts)
        clips = [Sentence(str(n), "", "", "", 50, 4, after, 9.0, 1.0) for n in range(8)]
        return verdict_of(clips, range(8), "held back")

    return verdict


@pytest.mark.parametrize(
    ("least", "at_full_and_half", "shares"),
    [
        (4.1, [2], [0, 0, 1]),
        (4.0, [1, 2], [0.5, 0.5]),
        (4.0, [2, 2], [0.25, 0.25]),
        (4.0, [5, 3], [0.25, 0.25]),
        (4.0, [4, 4], []),
        (4.0, [6, 5], []),
    ],
)
def test_from_enough_speech_the_halves_are_averaged_as_far_as_that_helps(
    toy_transducer, monkeypatch, least, at_full_and_half, shares
):
    defaults, learnt, enrol = family.Transducer.defaults, [], Tuning._enroll
    monkeypatch.setattr(family.Transducer, "defaults", defaults._replace(averages_from=least))
    monkeypatch.setattr(Tuning, "_enroll", lambda *x: learnt.append(enrol(*x)) or learnt[-1])
    monkeypatch.setattr(Trial, "verdict", judged(at_full_and_half))
    profile = enrolled(adapt.load(toy_transducer), speech())
    factors = profile._latest.weights.changes.low_rank
    assert (bool(factors), profile.fallback is None) == (bool(shares), bool(shares))
    assert (profile.seconds, len(learnt)) == (4, len(shares) or 2)
    for name, (down, up) in factors.items():
        parts = (state.speaker.changes.low_rank[name] for state in learnt)
        assert_close(up @ down, sum(x * b @ a for x, (a, b) in zip(shares, parts, strict=True)))


def test_it_teaches_and_is_taught(toy_transducer, toy_ctc, monkeypatch):
    monkeypatch.setattr("adapt.neural.enrol.teacher._LEAST_CONFIDENCE", 0.0)
    monkeypatch.setattr("adapt.neural.enrol.teacher._LEAST_AGREEMENT", 0.0)
    monkeypatch.setattr("adapt.neural.enrol.teacher.Decoding", partial(adapt.Decoding, guard=False))
    untyped = [audio for audio, _ in speech()]
    for pupil, teacher in ((toy_transducer, toy_ctc), (toy_ctc, toy_transducer)):
        profile = enrolled(adapt.load(pupil), untyped, teacher=teacher)
        assert (profile.verdict.evidence, profile.seconds > 0) == ("teacher", True)


def test_a_language_that_it_lacks_is_refused(toy_transducer, monkeypatch):
    monkeypatch.setattr(family, "_writes_cyrillic", lambda _: True)
    model, audio = adapt.load(toy_transducer), (noise_of(1), 16000)
    assert model.transcribe(audio, language="de", guard=False).language == "de"
    with pytest.raises(adapt.AdaptError, match="no language ja, only bg, cs"):
        model.transcribe(audio, language="ja")


def test_a_command_without_a_source_takes_the_profiles_or_the_default(
    toy_transducer, toy_ctc, toy_corpus, tmp_path
):
    folder = f"{toy_corpus[1].partition('=')[2]}/train/s0"

    def run(*words):
        done = run_command("main", *words)
        assert done.status is None, done.status
        return done.out

    def enrol(name, *more):
        run("enroll", folder, "--out", tmp_path / name, "--format", "profile", "--no-verify", *more)
        return adapt.Profile.load(tmp_path / name)

    with mock.patch("adapt.cli.parsing.default_source.DEFAULT_SOURCE", str(toy_transducer)):
        usual, other = enrol("usual"), enrol("other", "--source", toy_ctc)
        hear = "transcribe", f"{folder}/0.wav", "--no-guard"
        assert run(*hear) == run(*hear, "--source", toy_transducer)
        theirs = *hear, "--profile", tmp_path / "other"
        assert run(*theirs) == run(*theirs, "--source", toy_ctc) != run(*hear)
        run("export", "--profile", tmp_path / "usual", "--format", "onnx", "--out", tmp_path / "x")
        assert "needs --speech" in run_command("main", "transcribe").status
    assert (usual.method, other.method) == ("tune_transducer", "tune_ctc")
    assert (tmp_path / "x" / "encoder.int8.onnx").is_file()
