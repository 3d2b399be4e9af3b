"""A prior that was trained on the frozen network: `adapt=everyone`, with tiny random networks."""

import pytest
import torch
import transformers
from torch.testing import assert_close

import adapt
from adapt.neural.search.results import Guess, TimedWord
from adapt.neural.source import NetworkSource
from tests.commands import run_command
from tests.networks import noise_of

QUICK = [f"adapt.training.voice.{x}" for x in ("epochs=3", "step_seconds=2")]
SMALL = "adapt.ivectors.gaussians=4", "adapt.ivectors.size=3", "adapt.training.learning_rate=0.3"
AUDIO = [(noise_of(1 + n / 2, n), 16000) for n in range(4)]
SPEECH = [(AUDIO[0], "BAD"), (AUDIO[1], "A CAB")]


@pytest.fixture(scope="module")
def run(toy_corpus, toy_whisper, tmp_path_factory):
    settings = "model=whisper", f"model.source={toy_whisper}", "model.language=en"
    return *toy_corpus, *settings, "model.guard=false", f"run={tmp_path_factory.mktemp('run')}"


@pytest.fixture(scope="module")
def prior(run, tmp_path_factory):
    out = tmp_path_factory.mktemp("everyone")
    given = "adapt=everyone", *QUICK, *SMALL, "enroll=utterance", f"out={out}"
    assert run_command("train", *run, *given).status is None
    return out


@pytest.fixture(scope="module")
def model(toy_whisper, prior):
    return adapt.load(toy_whisper, prior=prior)


def heard(model, audio=AUDIO, language="en", **options):
    return [x.text for x in model.transcribe(audio, language=language, guard=False, **options)]


def theirs(folder):
    return transformers.WhisperForConditionalGeneration.from_pretrained(folder)


@torch.no_grad()
def logits(model):
    features = torch.randn(2, 80, 3000, generator=torch.Generator().manual_seed(0))
    return model(features, decoder_input_ids=torch.arange(6).view(2, 3)).logits


def test_zero_coefficients_give_the_stock_network(toy_whisper, prior):
    source, stock = NetworkSource(str(toy_whisper), prior), logits(theirs(toy_whisper))
    assert not source.weights
    speaker = adapt.attach(attached := theirs(toy_whisper), prior)
    assert (logits(attached) - stock).abs().max() > 0.1
    speaker.use(torch.zeros(1, source.space().size))
    assert_close(logits(attached), stock, atol=0, rtol=0)


def test_each_beam_of_transformers_search_has_its_own_speaker(toy_whisper, prior):
    speaker = adapt.attach(attached := theirs(toy_whisper), prior)
    features, states = torch.randn(2, 80, 3000), 8 * torch.randn(2, 32)

    def written(rows):
        speaker.use(states[rows])
        found = attached.generate(features[rows], num_beams=3, max_new_tokens=5, language="en")
        return [[token for token in tokens if token != 256] for tokens in found.tolist()]

    assert written([0, 1]) == written([0]) + written([1])


def test_without_a_profile_it_gives_the_words_of_an_evaluation_in_one_pass(
    model, whisper, prior, toy_corpus
):
    root = toy_corpus[1].partition("=")[2]
    files = [f"{root}/train/s{number % 2}/{number}.wav" for number in (0, 2, 4, 6, 1, 3, 5, 7)]
    evaluated = [line.split()[1:] for line in (prior / "hyp.txt").read_text().splitlines()]
    assert [text.split() for text in heard(model, files)] == evaluated
    assert heard(model, files) != heard(whisper, files)


@pytest.mark.parametrize(("confidence", "kept"), [(0.4, "stock"), (0.52, "stock"), (0.6, "prior")])
def test_its_words_stand_only_where_it_is_clearly_surer_than_the_stock_network(
    model, monkeypatch, confidence, kept
):
    def recognise(_, queries, *__, **___):
        found = (("prior", confidence) if query.speaker else ("stock", 0.5) for query in queries)
        return [Guess(text, sure, (TimedWord(text, 0, 1, sure),)) for text, sure in found]

    monkeypatch.setattr("adapt.neural.families.whisper.recognition.recognise", recognise)
    assert heard(model) == [kept] * len(AUDIO)


def test_another_language_is_heard_and_detected_by_the_stock_network(model, whisper):
    profile = model.enroll(SPEECH, language="en", verify=False)
    assert heard(model, language="de") == heard(whisper, language="de")
    assert heard(model, language="de", profile=profile) == heard(whisper, language="de")
    detected = (
        [x.language for x in hearer.transcribe(AUDIO, guard=False)] for hearer in (model, whisper)
    )
    assert next(detected) == next(detected)


def test_another_language_is_enrolled_as_without_the_prior(model, whisper):
    profiles = [learner.enroll(SPEECH, language="de", verify=False) for learner in (model, whisper)]
    assert profiles[0]._latest.weights.changes
    assert_close(
        profiles[0]._latest.weights.named_tensors(), profiles[1]._latest.weights.named_tensors()
    )


@pytest.mark.parametrize("form", ["transformers", "peft"])
@pytest.mark.parametrize("tuned", [False, True])
def test_a_profile_keeps_coefficients_and_exports_what_it_hears(
    model, tmp_path, monkeypatch, form, tuned
):
    monkeypatch.setattr("adapt.neural.methods.priors._TUNING_FROM", 0 if tuned else 120)
    monkeypatch.setattr("adapt.neural.enrol.trial.Trial.verdict", lambda *_: adapt.Verdict())
    monkeypatch.setattr("adapt.neural.hearing._SURER_THAN_STOCK", 0)  # An export cannot choose.
    model.enroll(SPEECH, language="en", verify=False).save(tmp_path / "me", keep_speech=False)
    profile = adapt.Profile.load(tmp_path / "me")
    assert (profile._latest.weights.coefficients.shape, bool(profile._latest.weights.changes)) == (
        (32,),
        tuned,
    )
    assert tuned or sum(x.stat().st_size for x in (tmp_path / "me").iterdir()) < 10_000
    model.export(tmp_path / "out", profile=profile, format=form)
    assert heard(adapt.load(tmp_path / "out")) == heard(model, profile=profile)


def test_the_verdict_sets_a_profile_against_the_prior_in_one_pass(model, whisper, monkeypatch):
    monkeypatch.setattr(
        "adapt.neural.enrol.enrolment.Decoding", lambda guard: adapt.Decoding(guard=False)
    )
    sentences = model.enroll(SPEECH, language="en", verify=False).verdict.sentences
    assert (
        [sentence.before for sentence in sentences]
        == heard(model, AUDIO[:2])
        != heard(whisper, AUDIO[:2])
    )


@pytest.mark.parametrize("method", ["tune", "auto"])
def test_an_evaluation_of_these_methods_uses_the_coefficients(run, prior, tmp_path, method):
    for name in ("everyone", method):
        given = f"adapt={name}", f"model.prior={prior}", "enroll=cross", f"out={tmp_path / name}"
        assert run_command("evaluate", *run, *given).status is None
    assert len({(tmp_path / name / "hyp.txt").read_text() for name in ("everyone", method)}) == 1


def test_in_a_stream_the_coefficients_follow_all_the_speech_so_far(model, monkeypatch):
    used, network, space = [], model._network.view(language="en"), model._loaded._space
    recognise = type(network).recognise

    def noting(self, queries, *more, **named):
        used.extend(query.speaker.coefficients for query in queries if query.speaker)
        return recognise(self, queries, *more, **named)

    monkeypatch.setattr(type(network), "recognise", noting)
    stream = model.stream(language="en", decoding=adapt.Decoding(guard=False))
    turns = noise_of(0.32, 1), 3 * noise_of(0.32, 2).cumsum(0).sin() / 10
    for samples in turns:
        stream.feed(samples)
        stream.flush()
    first, second = ([network.frames(samples)] for samples in turns)
    assert_close(used[0], space.heard_in(first))
    assert_close(used[-1], space.heard_in(second, space.hear(first)))
    assert not used[-1].allclose(space.heard_in(second))
